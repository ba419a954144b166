# Times one call to an installed R package, at its defaults, on the data in a folder. Run by against_r.py.
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
folder <- arguments[2]
read <- function(name) as.matrix(read.csv(file.path(folder, paste0(name, ".csv")), header = FALSE))
x <- read("x")
y <- read("y")[, 1]
family <- if (all(y %in% 0:1)) "binomial" else "gaussian"
data.table::setDTthreads(1)
set.seed(1)
timed <- function(call) {
  seconds <<- system.time(value <- suppressWarnings(suppressMessages(call)))[["elapsed"]]
  value
}

answer <- if (job %in% c("hal0", "hal1")) {
  loadNamespace("hal9001")
  fit <- timed(hal9001::fit_hal(x, y, family = family, smoothness_orders = as.integer(job == "hal1")))
  predict(fit, new_data = read("x_new"))
} else if (job == "density") {
  loadNamespace("haldensify")
  # The 300 penalties are what R's txshift asks for; haldensify's own default of 1,000 is slower.
  weights <- read("weights")[, 1]
  fit <- timed(haldensify::haldensify(y, x, wts = weights, lambda_seq = exp(seq(-1, -13, length = 300))))
  predict(fit, new_A = read("y_new")[, 1], new_W = read("x_new"), trim = FALSE)
} else if (job == "path") {
  loadNamespace("glmnet")
  penalties <- read("penalties")[, 1]
  glmnet::glmnet.control(fdev = 0, devmax = 1)
  # glmnet gets whichever storage suits it better, and building the matrix is not timed.
  best <- Inf
  for (design in list(x, Matrix::Matrix(x, sparse = TRUE))) {
    fit <- timed(glmnet::glmnet(design, y, family = family, lambda = penalties, standardize = FALSE))
    best <- min(best, seconds)
  }
  seconds <- best
  eta <- predict(fit, x)
  loss <- if (family == "binomial") log1p(exp(eta)) - y * eta else (y - eta)^2 / 2
  colMeans(loss) + fit$lambda * Matrix::colSums(abs(fit$beta))
} else if (job == "marker") {
  loadNamespace("txshift")
  a <- read("a")[, 1]
  fit <- timed(txshift::msm_vimshift(
    W = x, A = ifelse(is.na(a), 0, a), Y = y, C_samp = as.numeric(!is.na(a)), V = c("W", "Y"),
    delta_grid = seq(-2, 2, 0.5), estimator = "tmle", samp_fit_args = list(fit_type = "glm"),
    g_exp_fit_args = list(fit_type = "hal", lambda_seq = exp(seq(-1, -13, length = 300))),
    Q_fit_args = list(fit_type = "glm", glm_formula = "Y ~ ."), eif_reg_type = "hal"
  ))
  fit$param_est$psi
}
writeLines(format(c(seconds, as.numeric(answer)), digits = 15), file.path(folder, "answer.txt"))
