# The linear predictor of one row of a data frame, from the file that SPARResults.export writes.
# Apply the inverse link to get the mean. Read the data with check.names = FALSE and
# na.strings = c("NA", ""), so that names stay as they are and missing text is NA.
model <- jsonlite::read_json("model.json")
stopifnot(model$format == "spar_glm equation", model$version <= 2)

clip <- function(x, ends) if (is.null(ends)) x else min(max(x, ends[[1]]), ends[[2]])
fill <- function(x, by) if (is.na(x) && !is.null(by)) by else x
cell <- function(row, name) {
  if (is.null(row[[name]])) stop("The row has no column ", name)
  x <- row[[name]]
  if (is.factor(x)) as.character(x) else x
}
number <- function(row, name) {
  x <- cell(row, name)
  if (x %in% c("True", "False")) x <- x == "True"
  if (!is.na(x) && (is.character(x) || is.infinite(x))) stop(name, " is not a finite number")
  as.numeric(x)
}
level_value <- function(f, x) {
  if (is.na(x)) return(NA)
  known <- unlist(if (is.null(f$otherwise)) f$levels else model$levels[[f$column]])
  if (is.logical(known)) x <- as.logical(x)
  if (!x %in% known) stop(f$column, " has the unknown level ", x)
  at <- match(x, unlist(f$levels))
  if (is.na(at)) f$otherwise else f$values[[at]]
}

score <- function(row) {
  row <- as.list(row)
  for (names in lapply(model$snv, unlist)) {
    x <- sapply(names, number, row = row)
    spread <- sd(x, na.rm = TRUE)
    row[names] <- (x - mean(x, na.rm = TRUE)) * (if (isTRUE(spread > 0)) 1 / spread else 0)
  }
  bounded <- unlist(model$intercept); free <- 0; fenced <- FALSE
  holes <- shares <- blocks <- c()
  for (term in model$terms) {
    x <- 1; hole <- FALSE
    for (f in term$factors) {
      v <- if (is.null(f$levels)) number(row, f$column) else level_value(f, cell(row, f$column))
      if (!is.null(f$divide)) v <- (v - f$subtract) / f$divide
      hole <- hole || is.na(v)
      x <- x * fill(v, f$fill)
    }
    x <- clip(fill(x, term$fill), term$clip)
    if (!is.null(term$knots)) x <- approx(unlist(term$knots), unlist(term$scores), x, rule = 2)$y
    fenced <- fenced || isTRUE(clip(x, term$fence) != x)
    part <- (clip(x, term$fence) - term$center) * unlist(term$coefficient)
    covered <- term$penalized || isTRUE(model$bounds$cover_unpenalized)
    if (covered) bounded <- bounded + part else free <- free + part
    if (!is.null(term$share)) {
      holes <- c(holes, hole); shares <- c(shares, term$share); blocks <- c(blocks, term$block)
    }
  }
  if (any(holes) && (sum(shares[holes]) > model$most_missing || any(tapply(holes, blocks, all))))
    return(NA * bounded)
  ends <- model$bounds[[if (fenced) "fenced" else "usual"]]
  if (!is.null(ends)) bounded <- mapply(clip, bounded, ends)
  if (!is.null(model$offset)) free <- free + number(row, model$offset)
  if (!is.null(model$exposure)) free <- free + log(number(row, model$exposure))
  bounded + free
}

# For two classes, the one that the row gets by the file's cut-off.
classify <- function(row) {
  inverse <- list(logit = plogis, probit = pnorm, cauchy = pcauchy, log = exp, identity = identity,
                  cloglog = function(x) -expm1(-exp(x)), loglog = function(x) exp(-exp(-x)),
                  logc = function(x) -expm1(x))
  classes <- if (is.null(model$classes)) 0:1 else unlist(model$classes)
  classes[1 + (inverse[[model$link$name]](score(row)) > c(model$cutoff, 0.5)[1])]
}

# For an ordered response, the probability of each class.
probabilities <- function(row) {
  cdf <- list(logit = plogis, probit = pnorm, cloglog = function(x) -expm1(-exp(x)))
  diff(c(0, cdf[[model$link$name]](unlist(model$cutpoints) - score(row)), 1))
}
