"""The one solver, and the forms of linear algebra that it runs on."""
