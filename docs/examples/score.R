# The linear predictor of one row of a data frame, from the file that SPARResults.export writes.
# Apply the inverse link to get the mean. The step for transform="snv" is left out.
model <- jsonlite::read_json("model.json")
clip <- function(x, ends) if (is.null(ends)) x else min(max(x, ends[[1]]), ends[[2]])
fill <- function(x, by) if (is.na(x) && !is.null(by)) by else x
score <- function(row) {
  penalized <- unlist(model$intercept); others <- 0; fenced <- FALSE
  for (term in model$terms) {
    x <- 1
    for (f in term$factors) {
      v <- row[[f$column]]
      if (!is.null(f$levels)) v <- f$values[[match(v, unlist(f$levels))]]
      if (!is.null(f$divide)) v <- (v - f$subtract) / f$divide
      x <- x * fill(v, f$fill)
    }
    x <- clip(fill(x, term$fill), term$clip)
    if (!is.null(term$knots)) x <- approx(unlist(term$knots), unlist(term$scores), x, rule = 2)$y
    fenced <- fenced || isTRUE(clip(x, term$fence) != x)
    part <- (clip(x, term$fence) - term$center) * unlist(term$coefficient)
    if (term$penalized) penalized <- penalized + part else others <- others + part
  }
  ends <- model$bounds[[if (fenced) "fenced" else "usual"]]
  if (!is.null(ends)) penalized <- mapply(clip, penalized, ends)
  penalized + others + sum(unlist(row[model$offset]), log(as.numeric(row[model$exposure])))
}
