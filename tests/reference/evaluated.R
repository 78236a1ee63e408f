# Writes evaluated.json: how well fixed models predict a second data set, with 95% limits.
# Run in this folder: Rscript evaluated.R
suppressMessages({library(rms); library(survival); library(pROC); library(survey)})
source("data.R")
sets <- r_data(c("survival::rotterdam", "survival::gbsg", "MASS::Pima.tr", "MASS::Pima.te"))
exact <- glm.control(epsilon = 1e-14)
z <- qnorm(0.975)
normal <- function(estimate, error) unname(estimate + c(0, -z, z) * error)
of_concordance <- function(found) normal(found$concordance, sqrt(found$var))

# Recurrence-free survival, with the predictors that both cohorts have.
rotterdam <- transform(sets[[1]], status = pmax(recur, death),
                       rfstime = ifelse(recur == 1, rtime, dtime))
gbsg <- sets[[2]]
gbsg$size <- cut(gbsg$size, c(0, 20, 50, Inf), c("<=20", "20-50", ">50"))
times <- c(730, 1826)
cox <- function(formula, ties) {
  model <- coxph(formula, rotterdam, ties = ties, model = TRUE, eps = 1e-11)
  stratified <- !is.null(model$xlevels[["strata(meno)"]])
  gbsg$lp <- predict(model, gbsg, reference = "zero")
  again <- if (stratified) Surv(rfstime, status) ~ lp + strata(meno) else Surv(rfstime, status) ~ lp
  slope <- coxph(again, gbsg, ties = ties, eps = 1e-11)
  observed <- summary(survfit(Surv(rfstime, status) ~ 1, gbsg), times = times)
  expected <- sapply(times, function(time) {
    mean(1 - exp(-predict(model, transform(gbsg, rfstime = time), type = "expected")))
  })
  list(apparent = of_concordance(concordance(model)),
       concordance = of_concordance(concordance(again, gbsg, reverse = TRUE)),
       slope = normal(coef(slope), sqrt(vcov(slope)[1])),
       observed = 1 - cbind(observed$surv, observed$upper, observed$lower), expected = expected)
}
plain <- Surv(rfstime, status) ~ age + meno + size + log1p(nodes) + log1p(pgr) + hormon
layered <- Surv(rfstime, status) ~ age + size + log1p(nodes) + hormon + strata(meno)

# The concordance with weights, clusters and late entry, of a score with ties.
gbsg$id <- seq_len(nrow(gbsg)) %% 60
gbsg$start <- gbsg$rfstime * (seq_len(nrow(gbsg)) %% 3) / 4
ranked <- function(formula, ...) {
  found <- concordance(formula, gbsg, reverse = TRUE, ...)
  c(found$concordance, sqrt(found$var))
}
weighted <- concordance(Surv(rfstime, status) ~ nodes, gbsg, weights = w, reverse = TRUE)
clustered <- concordance(Surv(rfstime, status) ~ nodes, gbsg, cluster = id, reverse = TRUE)

train <- sets[[3]]
test <- transform(sets[[4]], y = as.numeric(type == "Yes"))
model <- glm(type ~ npreg + glu + bmi + ped + age, binomial, train, control = exact)
test$lp <- predict(model, test)
test$p <- plogis(test$lp)
checked <- val.prob(test$p, test$y, pl = FALSE)
again <- glm(y ~ lp, binomial, test, control = exact)
delong <- function(y, p) as.numeric(ci.auc(y, p, method = "delong", quiet = TRUE))[c(2, 1, 3)]

# The same rows as a survey of 40 units in 4 strata.
test$unit <- seq_len(nrow(test)) %% 40
survey <- svydesign(~unit, strata = ~I(unit %% 4), weights = ~w, data = test)
by_design <- svyglm(y ~ lp, survey, family = quasibinomial, control = exact)
brier <- svymean(~I((y - p)^2), survey)

write_figures(list(
  efron = cox(plain, "efron"), breslow = cox(plain, "breslow"), strata = cox(layered, "breslow"),
  weighted = c(weighted$concordance, sqrt(weighted$var)),
  clustered = c(clustered$concordance, sqrt(clustered$var)),
  late_entry = ranked(Surv(start, rfstime, status) ~ nodes),
  logistic = list(
    val_prob = as.list(checked[c("C (ROC)", "Brier", "Intercept", "Slope")]),
    apparent = delong(train$type, fitted(model)), auc = delong(test$y, test$p),
    intercept = normal(coef(again)[1], sqrt(vcov(again)[1, 1])),
    slope = normal(coef(again)[2], sqrt(vcov(again)[2, 2])),
    rsquared = 1 + 2 * sum(dbinom(test$y, 1, test$p, log = TRUE)) / again$null.deviance),
  survey = list(df = degf(survey), brier = unname(c(coef(brier), SE(brier))),
                slope = unname(c(coef(by_design)[2], SE(by_design)[2])))
), "evaluated")
