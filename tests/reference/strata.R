# Writes strata.json: the survey package's fits and means on its own nhanes and api data, under
# many designs. Run in this folder: Rscript strata.R
#
# It also writes the columns that the tests use to surveys/, as no Python package has them. Both
# are public records, as distributed with Thomas Lumley's survey package:
#   nhanes  The US National Health and Nutrition Examination Survey of 2009-2010, by the National
#           Center for Health Statistics. `band` numbers its age groups, and `units` is made up.
#   api*    Samples of the Academic Performance Index of 2000, by the California Department of
#           Education. `need` is `meals` in three bands, and `share` is the sampling fraction.
suppressMessages({library(survey); library(mice); library(mitools)})
invisible(Sys.setlocale("LC_COLLATE", "C"))
data(nhanes, api, package = "survey")

nhanes <- transform(nhanes, band = as.integer(agecat), units = 4 + SDMVSTRA %% 7, agecat = NULL)
schools <- function(d, population, drawn) with(d, data.frame(
  stype, dnum, pw, population, share = drawn / population, api00, ell, mobility, enroll, avg.ed,
  met = 1 * (sch.wide == "Yes"), need = findInterval(meals, c(25, 60))))
tables <- list(nhanes = nhanes,
  apistrat = schools(apistrat, apistrat$fpc, as.vector(table(apistrat$stype)[apistrat$stype])),
  apiclus1 = schools(apiclus1, apiclus1$fpc, 15), apiclus2 = schools(apiclus2, apiclus2$fpc1, 40))
dir.create("surveys", showWarnings = FALSE)
for (name in names(tables)) {
  path <- file.path("surveys", paste0(name, ".csv.gz"))
  write.csv(tables[[name]], gzfile(path), row.names = FALSE, na = "")
  tables[[name]] <- read.csv(path, stringsAsFactors = TRUE)
}

read <- function(text) read.table(text = text, header = TRUE, sep = ";", strip.white = TRUE,
                                  quote = "", colClasses = "character")
designs <- read("
data     ; weights  ; strata   ; groups  ; fpc        ; subset                       ; imputed
nhanes   ; WTMEC2YR ; SDMVSTRA ; SDMVPSU ;            ;                              ;
nhanes   ; WTMEC2YR ; SDMVSTRA ; SDMVPSU ; units      ;                              ;
nhanes   ; WTMEC2YR ; SDMVSTRA ; SDMVPSU ;            ; WTMEC2YR > 30000             ;
nhanes   ; WTMEC2YR ; SDMVSTRA ; SDMVPSU ; units      ; (SDMVSTRA > 77) & (SDMVSTRA + SDMVPSU != 83) ;
nhanes   ;          ; SDMVSTRA ; SDMVPSU ;            ;                              ;
nhanes   ;          ; SDMVSTRA ; SDMVPSU ; units      ;                              ;
nhanes   ; WTMEC2YR ; SDMVSTRA ;         ;            ;                              ;
nhanes   ; WTMEC2YR ; SDMVSTRA ; SDMVPSU ;            ;                              ; HI_CHOL
apistrat ; pw       ; stype    ;         ; population ;                              ;
apistrat ; pw       ; stype    ;         ; share      ;                              ;
apistrat ;          ; stype    ;         ; population ;                              ;
apistrat ;          ; stype    ;         ;            ;                              ;
apistrat ; pw       ; stype    ;         ; population ; ell > 5                      ;
apistrat ; pw       ; stype    ; dnum    ;            ;                              ;
apiclus1 ; pw       ;          ; dnum    ; population ;                              ;
apiclus1 ;          ;          ; dnum    ; population ; dnum > 200                   ;
apiclus1 ; pw       ;          ; dnum    ; population ; ell > 5                      ; avg.ed
apiclus2 ; pw       ;          ; dnum    ; population ;                              ;
")
models <- read("
data   ; family   ; formula
nhanes ; gaussian ; band ~ factor(race) + RIAGENDR + HI_CHOL
nhanes ; binomial ; HI_CHOL ~ factor(race) + factor(band) + RIAGENDR
nhanes ; poisson  ; band ~ 0 + RIAGENDR + HI_CHOL
nhanes ; cox      ; Surv(band, RIAGENDR == 2) ~ factor(race) + HI_CHOL
nhanes ; ordinal  ; band ~ factor(race) + RIAGENDR + HI_CHOL
api    ; gaussian ; api00 ~ ell + mobility + avg.ed
api    ; binomial ; met ~ ell + avg.ed
api    ; Gamma    ; enroll ~ ell + avg.ed
api    ; cox      ; Surv(api00, met) ~ ell + mobility + avg.ed
api    ; ordinal  ; need ~ mobility + avg.ed
")

design_of <- function(d, rows) {
  given <- function(column) if (column != "") reformulate(column)
  ids <- if (d$groups == "") ~1 else reformulate(d$groups)
  whole <- suppressWarnings(svydesign(ids, strata = given(d$strata), weights = given(d$weights),
                                      fpc = given(d$fpc), nest = TRUE, data = rows))
  if (d$subset == "") whole else whole[eval(parse(text = d$subset), rows), ]
}
# svyolr's optimiser stops up to 1e-6 short of the maximum. So Newton's method is run on svyolr's
# own gradient, which is caught as it passes to optim, and svyolr is called again from there. Its
# thresholds come last, and ours first.
invisible(suppressMessages(trace(
  "optim", quote(assign("objective", list(fn = fn, gr = gr), globalenv())),
  print = FALSE, where = asNamespace("survey"))))
ordinal <- function(formula, design) {
  formula <- update(formula, factor(.) ~ .)
  fit <- svyolr(formula, design)
  start <- c(fit$coefficients, fit$zeta[1], log(diff(fit$zeta)))
  fine <- list(ndeps = rep(1e-6, length(start)))
  for (step in 1:5) {
    start <- start - solve(optimHess(start, objective$fn, objective$gr, control = fine),
                           objective$gr(start))
  }
  fit <- svyolr(formula, design, start = start, control = c(fine, maxit = 0))
  ours <- c(length(fit$coefficients) + seq_along(fit$zeta), seq_along(fit$coefficients))
  list(params = coef(fit)[ours], cov = vcov(fit)[ours, ours], df = fit$df.residual)
}
fitted <- function(m, design) {
  formula <- as.formula(m$formula)
  if (m$family == "ordinal") return(ordinal(formula, design))
  if (m$family == "cox") {
    fit <- svycoxph(formula, design, control = coxph.control(eps = 1e-13, toler.chol = 1e-15))
    return(list(params = coef(fit), cov = vcov(fit), df = fit$degf.resid))
  }
  family <- switch(m$family, binomial = quasibinomial(), poisson = quasipoisson(),
                   Gamma = Gamma("log"), gaussian())
  fit <- svyglm(formula, design, family = family, control = list(epsilon = 1e-15, maxit = 200))
  list(params = coef(fit), cov = vcov(fit), df = fit$df.residual)
}
# Estimates and errors are pooled by mitools, and Barnard and Rubin's df are mice's.
pooled <- function(fits) {
  params <- lapply(fits, `[[`, "params"); covs <- lapply(fits, `[[`, "cov")
  combined <- MIcombine(params, covs)
  df <- sapply(seq_along(params[[1]]), function(j) pool.scalar(
    sapply(params, `[`, j), sapply(covs, `[`, j, j), n = fits[[1]]$df + 1, k = 1)$df)
  list(params = coef(combined), cov = vcov(combined), df = df)
}
of_design <- function(k) {
  d <- designs[k, ]; rows <- tables[[d$data]]
  copies <- list(rows); filled <- NULL
  if (d$imputed != "") {
    imputations <- mice(rows[sapply(rows, function(x) length(unique(x)) > 1)], m = 4, seed = k,
                        printFlag = FALSE)
    filled <- unname(as.list(imputations$imp[[d$imputed]]))
    gaps <- is.na(rows[[d$imputed]])
    copies <- lapply(filled, function(values) {rows[gaps, d$imputed] <- values; rows})
  }
  own <- models[startsWith(d$data, models$data), -1]
  fits <- lapply(seq_len(nrow(own)), function(j) {
    each <- lapply(copies, function(copy) fitted(own[j, ], design_of(d, copy)))
    fit <- if (length(each) > 1) pooled(each) else each[[1]]
    c(own[j, ], list(params = unname(fit$params), bse = unname(sqrt(diag(fit$cov))), df = fit$df))
  })
  c(d, list(filled = sapply(filled, paste, collapse = " "), fits = fits))
}

# The sample that a model of HI_CHOL analyses, as a whole and by HI_CHOL.
described <- function(design) list(
  n = nrow(design), race = unname(coef(svymean(~factor(race), design))),
  sex = unname(coef(svymean(~factor(RIAGENDR), design))),
  band = unname(coef(svymean(~band, design))), band_sd = sqrt(unname(coef(svyvar(~band, design)))),
  high = unname(coef(svymean(~HI_CHOL, design))))
measured <- subset(design_of(designs[1, ], tables$nhanes), !is.na(HI_CHOL))
means <- list(all = described(measured), low = described(subset(measured, HI_CHOL == 0)),
              high = described(subset(measured, HI_CHOL == 1)))

figures <- list(survey = as.character(packageVersion("survey")), means = means,
                designs = lapply(seq_len(nrow(designs)), of_design))
jsonlite::write_json(figures, "strata.json", auto_unbox = TRUE, digits = 12, pretty = TRUE)
