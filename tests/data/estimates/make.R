# Samples and reference estimates from the survey package. Run `Rscript make.R` in this folder.
# Every sample has the same columns: amounts y and x, a category `code`, and a `domain`.
suppressMessages({library(survey); library(mitools)})
data(api); data(election); data(nhanes)
set.seed(1)
schools <- function(d, ...) data.frame(
  y = d$api.stu, x = d$api00, code = d$stype, domain = d$awards, type = d$stype, last = d$api99, ...
)
kept <- function(d, name) {
  write.csv(d, paste0(name, ".csv"), row.names = FALSE, quote = FALSE, na = "")
  read.csv(paste0(name, ".csv"), stringsAsFactors = TRUE)
}

figures <- function(design, domain, finite, df) {
  deff <- if (finite) TRUE else "replace"
  row <- function(statistic, result, part = "", effect = NA, interval = c(NA, NA)) data.frame(
    statistic, domain, part, estimate = as.vector(coef(result)),
    standard_error = as.vector(SE(result)), design_effect = as.vector(effect),
    low = interval[1], high = interval[2], degrees_of_freedom = df
  )
  total <- svytotal(~y, design, deff = deff)
  mean <- svymean(~y, design, deff = deff)
  shares <- lapply(levels(design$variables$code), function(level) {
    design$variables$has <- as.numeric(design$variables$code == level)
    share <- svyciprop(~has, design, method = "xlogit", df = df)
    row("share", share, level, interval = confint(share))
  })
  quantiles <- lapply(c(0.25, 0.5, 0.8), function(p) {
    quantile <- svyquantile(~y, design, p, df = df)
    row("quantile", quantile, p, interval = confint(quantile))
  })
  do.call(rbind, c(list(
    row("total", total, effect = deff(total), interval = confint(total, df = df)),
    row("mean", mean, effect = deff(mean), interval = confint(mean, df = df)),
    row("ratio", svyratio(~y, ~x, design))
  ), shares, quantiles))
}
results <- list()
case <- function(name, design, finite = FALSE, freedom = degf) {
  parts <- lapply(levels(design$variables$domain), function(code) {
    part <- design[design$variables$domain == code, ]
    figures(part, code, finite, freedom(part))
  })
  whole <- figures(design, "", finite, freedom(design))
  results[[name]] <<- cbind(case = name, do.call(rbind, c(list(whole), parts)))
}
# Clusters less strata. degf() would also count the units that were taken with certainty.
counted <- function(units, strata) length(unique(units)) - length(unique(strata))

strat <- kept(schools(apistrat, weight = round(apistrat$pw, 4), schools = apistrat$fpc), "stratified")
case("weights_alone", svydesign(~1, weights = ~weight, data = strat))
stratified <- svydesign(~1, strata = ~type, fpc = ~schools, data = strat)
case("stratified", stratified, TRUE)
totals <- c(6194, 755, 1018, 3914069)
case("calibrated", calibrate(stratified, ~ type + last, totals), TRUE)

two <- kept(schools(
  apiclus2, weight = apiclus2$pw, district = apiclus2$dnum, school = apiclus2$snum,
  districts = apiclus2$fpc1, schools = as.vector(apiclus2$fpc2)
), "two-stage")
clusters <- svydesign(~district, weights = ~weight, data = two)
case("clusters", clusters)
two_stage <- svydesign(~ district + school, fpc = ~ districts + schools, data = two)
case("two_stage", two_stage, TRUE)
rake <- function(design) calibrate(design, ~ type + last, totals, calfun = "raking", epsilon = 1e-12)
case("raked_two_stage", rake(two_stage), TRUE)
jackknife <- as.svrepdesign(clusters, "JK1", mse = TRUE)
case("jackknife", jackknife)
case("raked_jackknife", calibrate(
  jackknife, ~ type + last, totals, calfun = "raking", epsilon = 1e-12, compress = FALSE
), freedom = function(d) counted(d$variables$district, 1))

# Counties within regions, then districts, then schools. One region has all its counties taken.
draw <- function(d, unit, most, count) {
  units <- unique(d[[unit]])
  d[[count]] <- length(units)
  d[d[[unit]] %in% units[sample.int(length(units), min(most, length(units)))], ]
}
each <- function(d, by, ...) do.call(rbind, lapply(split(d, d[by], drop = TRUE), draw, ...))
frame <- transform(apipop, region = findInterval(cnum, c(1, 20, 40, 55)))
three <- each(frame, "region", "cnum", 5, "counties")
three <- each(each(three, "cnum", "dnum", 3, "districts"), c("cnum", "dnum"), "snum", 4, "schools")
three <- kept(schools(three, three[c("region", "cnum", "dnum", "snum", "counties", "districts", "schools")]), "three-stage")
case("three_stage", svydesign(
  ~ cnum + dnum + snum, strata = ~region, fpc = ~ counties + districts + schools, data = three,
  nest = TRUE
), TRUE, function(d) with(subset(d$variables, region < 4 | districts > 3 | schools > 4), counted(
  ifelse(region < 4, cnum, paste(cnum, dnum, ifelse(districts > 3, "", snum))),
  ifelse(region < 4, region, paste(cnum, ifelse(districts > 3, "", dnum), ""))
)))

# The ten largest schools are taken with certainty. Two strata of the rest have one school each.
odd <- strat[order(-strat$y), ]
odd$certain <- as.integer(seq_len(nrow(odd)) <= 10)
odd$stratum <- as.character(odd$type)
odd$stratum[c(20, 150)] <- c("A", "B")
odd <- kept(odd, "unusual")
odd$apart <- paste(odd$type, odd$certain)
taken <- ave(odd$certain, odd$type, FUN = sum)
odd$left <- ifelse(odd$certain == 1, taken, odd$schools - taken)
case("take_all", svydesign(~1, strata = ~apart, fpc = ~left, data = odd), TRUE, function(d) {
  with(subset(d$variables, certain == 0), counted(seq_along(type), type))
})
for (treatment in c("certainty", "average", "adjust")) {
  options(survey.lonely.psu = treatment)
  case(treatment, svydesign(~1, strata = ~stratum, weights = ~weight, data = odd))
}
options(survey.lonely.psu = "fail")

# Counties drawn in proportion to their votes. These joint probabilities make the Yates-Grundy
# variance Hajek's.
votes <- with(election_pps, kept(data.frame(y = Bush, x = votes, p), "unequal"))
spare <- 1 - votes$p
joint <- outer(votes$p, votes$p) / (1 + outer(spare, spare) / sum(spare) * 40 / 39)
diag(joint) <- votes$p
pps <- svydesign(~1, fpc = ~p, pps = ppsmat(joint, tolerance = 0), variance = "YG", data = votes)
few <- function(name, statistic, result) {
  results[[paste(name, statistic)]] <<- data.frame(
    case = name, statistic, domain = "", part = "", estimate = as.vector(coef(result)),
    standard_error = sqrt(diag(as.matrix(vcov(result)))), design_effect = NA, low = NA, high = NA,
    degrees_of_freedom = NA
  )
}
few("unequal", "total", svytotal(~y, pps))
few("unequal", "mean", svymean(~y, pps))
few("unequal", "ratio", svyratio(~y, ~x, pps))

# NHANES has clusters numbered within strata. Every eighth person is kept, for the file's size.
persons <- with(na.omit(nhanes)[c(TRUE, rep(FALSE, 7)), ], data.frame(
  y = HI_CHOL + race, x = as.integer(agecat), code = paste0("race", race),
  domain = c("male", "female")[RIAGENDR], stratum = SDMVSTRA, cluster = SDMVPSU,
  weight = round(WTMEC2YR)
))
persons$cluster <- pmin(persons$cluster, 2)
nested <- svydesign(~cluster, strata = ~stratum, weights = ~weight, nest = TRUE, data = persons)
fay <- round(weights(as.svrepdesign(nested, "Fay", fay.rho = 0.5), "analysis"))
colnames(fay) <- paste0("rep", seq_len(ncol(fay)))
fay[seq(1, length(fay), 97)] <- -500
persons <- kept(cbind(persons, fay), "persons")
nested <- svydesign(~cluster, strata = ~stratum, weights = ~weight, nest = TRUE, data = persons)
case("nested", nested)
case("stratified_jackknife", as.svrepdesign(nested, "JKn", mse = TRUE))
published <- function(...) svrepdesign(
  data = persons, weights = ~weight, repweights = "rep[0-9]+", mse = TRUE, ...
)
case("fay", published(type = "Fay", rho = 0.5))
case("successive_differences", published(type = "successive-difference"))

# Five imputations of every fourth y, drawn from the same type of school.
gaps <- seq(1, nrow(strat), 4)
completed <- lapply(1:5, function(m) {
  strat$y[gaps] <- sapply(strat$type[gaps], function(t) sample(strat$y[-gaps][strat$type[-gaps] == t], 1))
  strat
})
invisible(kept(setNames(data.frame(lapply(completed, `[[`, "y")), paste0("y", 1:5)), "imputations"))
designs <- lapply(completed, function(d) {
  calibrate(svydesign(~1, strata = ~type, fpc = ~schools, data = d), ~ type + last, totals)
})
for (statistic in c("total", "mean")) {
  fits <- lapply(designs, function(d) get(paste0("svy", statistic))(~y, d))
  few("imputed", statistic, MIcombine(fits))
}

out <- do.call(rbind, results)
out[5:10] <- signif(out[5:10], 10)
write.csv(out, "expected.csv", row.names = FALSE, quote = FALSE, na = "")
