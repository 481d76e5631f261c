# Writes rpart's trees for the first 600 persons who gave a marital status. Run it in this folder.
library(rpart)

persons <- read.csv("../persons-raw.csv", na.strings = "", stringsAsFactors = TRUE)
persons <- head(persons[!is.na(persons$marital), ], 600)
# Blanks in the strongest covariate make the surrogates matter.
persons$age[seq(7, 600, by = 13)] <- NA
control <- rpart.control(minsplit = 30, minbucket = 10, cp = 0, xval = 0, maxdepth = 4, maxcompete = 0)
loss <- 1 - diag(5)
loss[1, ] <- loss[1, ] * 3 # Divorced, the first level, is three times as costly to miss
cases <- list(plain = list(), equal_priors = list(prior = rep(0.2, 5)), costs = list(loss = loss))

splits <- NULL
sequences <- NULL
for (case in names(cases)) {
  fit <- rpart(marital ~ age + sex + children + education + activity, persons,
               method = "class", parms = c(cases[[case]], split = "gini"), control = control)
  inner <- fit$frame[fit$frame$var != "<leaf>", ]
  own <- cumsum(c(1, 1 + inner$nsurrogate))[seq_len(nrow(inner))]
  splits <- rbind(splits, data.frame(
    case, node = rownames(inner), covariate = inner$var, records = inner$n,
    cut = ifelse(abs(fit$splits[own, "ncat"]) == 1, fit$splits[own, "index"], NA),
    surrogate = ifelse(inner$nsurrogate > 0, rownames(fit$splits)[own + 1], NA)
  ))
  sequences <- rbind(sequences, data.frame(
    case, leaves = fit$cptable[, "nsplit"] + 1, penalty = fit$cptable[, "CP"],
    risk = fit$cptable[, "rel error"]
  ))
}
write.csv(splits, "splits.csv", row.names = FALSE, quote = FALSE, na = "")
write.csv(sequences, "sequences.csv", row.names = FALSE, quote = FALSE)
