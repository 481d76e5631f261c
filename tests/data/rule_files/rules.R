# Each line is one rule. make.R records what validate says of it for each of records.csv.
a + b == total
(a + b) == total
a + b != total
a - b >= 0.5 * total
a <= b
a < b
a >= 0 & b > 0
!(a <= b)
!(a == b) | total > 2
a / b <= 2
a ^ 2 + b ** 0.5 < 6
-a ^ 2 < -1
a %% 2 == 1
a %/% 2 == 1
round(a) == 2
round(a / 10, 1) >= 0.3
floor(a) == ceiling(b)
as.integer(a) == 0
log(a) < 1
log10(b) >= 0
log(a, base = 2) > 1
exp(a) > sqrt(b)
abs(a - b) <= 1
abs(a - b) <= total
pmax(a, b) <= 2
pmin(a, b, na.rm = TRUE) >= 1
ifelse(a > 1, b, total) > 1
ifelse(is.na(a), 0, a) + b <= total
(a > 0) + (b > 0) + (total > 0) >= 2
rowSums(cbind(a, b), na.rm = TRUE) == total
rowSums(.[c("a", "b")]) <= total
rowMeans(cbind(a, b, total), na.rm = TRUE) > 1
if (a > 1) b > 1
if (a == b) total >= 2
if (a + b >= 3) total > 2 else total < 3
if (a > 0) if (b > 0) total > 2
!(if (a > 1) b > 1)
if (is.na(a)) b > 1
if (!is.na(a + b)) !is.na(total)
xor(a > 1, b > 1)
(a > 1) == (b > 1)
is.na(a) == is.na(b)
(a > 1) == FALSE
ifelse(a > 1, b > 1, total > 1) == TRUE
is_complete(a, region)
is.finite(a)
in_range(a, min = 1, max = 3)
in_range(a, 1, 3, strict = TRUE)
a %in% c(1, 2)
a %in% 1:40
a %in% seq(0, 3, by = 0.5)
!a %in% 0:2
(a + b) %in% c(2, 3)
a %in% c("1", "3")
region == "N"
region != "N"
region %in% c("N", "S")
!(region %in% c("N", "S")) | a > 1
region %in% LETTERS
tolower(region) == "n"
toupper(region) %in% c("S", "x")
region == origin
if (region != origin) a > 0
owns == TRUE
if (owns == FALSE) a == 0
grepl("^[0-9]{4}[A-Z]{2}$", postcode)
grepl("^\\d{4} ?[[:alpha:]]+$", postcode)
grepl("^\\w+$", postcode)
grepl("^[\\d]+", postcode)
grepl("ab", postcode, ignore.case = TRUE)
grepl(".", postcode, fixed = TRUE)
grepl("ab$", tolower(postcode))
!grepl("^1", postcode)
grepl("^\\d+$", a)
field_format(postcode, "12??A*")
field_format(postcode, "^9", type = "regex")
field_length(postcode, 6)
field_length(postcode, min = 2, max = 6)
field_length(year, n = 4)
nchar(postcode) > 5
nchar(postcode) %in% c(2, 7)
startsWith(postcode, "12")
endsWith(postcode, "B")
substr(postcode, 1, 2) == "12"
substr(postcode, 5, 7) %in% c("AB", " AB")
!is.na(as.numeric(postcode))
!is.na(as.numeric(gsub("[. ]", "", postcode)))
as.Date(start) >= as.Date("2020-03-01")
as.Date(end) - as.Date(start) <= 31
sum_by(a, by = home) <= 5
sum_by(a, by = home, na.rm = TRUE) >= total
a <= mean_by(b, by = home, na.rm = TRUE)
max_by(a, by = home) < 3
do_by(a, by = home, fun = min) >= 1
exists_any(region == "N", by = home)
exists_one(a > 1, by = home)
exists_one(a > 1, by = home, na.rm = TRUE)
if (a <= a + total) total >= 2 else grepl("^1", postcode)
total - a != b
ifelse(log(a - b) > 0, 1, 2) == 1
ifelse(total > 1, a + b, b) >= 2
