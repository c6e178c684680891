# Writes odd/: objects with something unusual in or beside them. Run it in this folder.
# It needs only base R and Matrix; the classes of other packages are put together from their documented parts.
dir.create("odd", showWarnings = FALSE)
setwd("odd")
counts <- matrix(1:60 * 7L, 10, 6, dimnames = list(letters[1:10], paste0("p", 1:6)))
status <- rep(c("healthy", "ill"), 3)
clinic <- data.frame(status, age = 41:46, row.names = colnames(counts))
other <- data.frame(status = rev(status), row.names = colnames(counts))

saveRDS(list(one = list(x = counts, info = clinic), two = list(x = counts + 1L, info = other)), "two-studies.rds")
save(counts, clinic, other, file = "two-sheets.RData")
site <- setNames(rep(c("north", "south"), each = 3), rev(colnames(counts)))
saveRDS(list(x = counts, status = factor(status), site = site), "vectors.rds")
saveRDS(list(x = `rownames<-`(t(counts), NULL), status = status), "unnamed-samples.rds")
saveRDS(list(x = counts, y = data.frame(status)), "frame-without-ids.rds")
genes <- data.frame(symbol = LETTERS[1:10], chr = 1:10, row.names = rownames(counts))
save(counts, genes, file = "genes.RData")

deep <- list()
for (level in 1:1500) deep <- list(deep)
compiled <- compiler::cmpfun(function(x, ...) if (x > 1) sum(x, ...) else stop("too small"))
clutter <- list(
  model = lm(age ~ status, clinic), design = model.matrix(~status, clinic), compiled = compiled, deep = deep,
  bytes = as.raw(0:255), root = 2i, primitive = sum, place = new.env(), call = quote(f(a, b = 1)),
  pointer = new("externalptr"), long = 1:2e9, names = as.character(1:4e7), base = asNamespace("stats")
)
delayedAssign("promise", file.create("ran"))
with(clutter, save(list = c(names(clutter), "counts", "clinic", "promise"), file = "clutter.RData", eval.promises = FALSE))
with(clutter, save(bytes, root, compiled, call, counts, clinic, file = "clutter-ascii.RData", ascii = TRUE))

ids <- counts
dimnames(ids) <- list(10:1 * 100000L, 6:1)
saveRDS(ids, "compact-ids.rds")
as_integer64 <- function(x) {
  structure(readBin(writeBin(as.vector(rbind(x, 0L)), raw(), endian = "little"), "double", length(x), endian = "little"), class = "integer64")
}
wide <- c(list(gene = rownames(counts)), lapply(as.data.frame(counts), as_integer64))
saveRDS(structure(wide, class = "data.frame", row.names = c(NA, -10L)), "integer64.rds")
labelled <- function(x, labels) structure(x, labels = labels, class = c("haven_labelled", "vctrs_vctr", "double"))
coded <- list(id = colnames(counts), status = labelled(rep(c(2, 1), 3), c(ill = 1, healthy = 2)), age = labelled(41:46 + 0, c(youngest = 41)))
saveRDS(structure(coded, class = "data.frame", row.names = c(NA, -6L)), "labelled.rds")

setClass("SimpleList", representation(listData = "list"))
setClass("SimpleAssays", representation(data = "SimpleList"))
setClass("DFrame", representation(rownames = "character", nrows = "integer", listData = "list"))
setClass("SummarizedExperiment", representation(colData = "DFrame", assays = "SimpleAssays", NAMES = "character"))
assays <- new("SimpleList", listData = list(counts = as.data.frame(counts), abundance = as.data.frame(counts / 7)))
described <- new("DFrame", rownames = colnames(counts), nrows = 6L, listData = as.list(clinic))
saveRDS(new("SummarizedExperiment", colData = described, assays = new("SimpleAssays", data = assays), NAMES = rownames(counts)), "frame-assays.rds")

saveRDS(structure(list(id = as.character(1:4e7), x = 1:4e7), class = "data.frame", row.names = c(NA, -4e7L)), "long-frame.rds")
saveRDS(Matrix::sparseMatrix(1, 1, x = 1, dims = c(20000, 20000)), "large-sparse.rds")
saveRDS(matrix(1:1200, 600, dimnames = list(c(strrep("é", 40), paste0("g", 2:600)), c("p1", "p2"))), "many-names.rds")

# Outcomes as survival and glmnet keep them, and objects that are no rivals of the values.
surv <- structure(cbind(time = 1:6 * 10, status = rep(0:1, 3)), type = "right", class = "Surv")
saveRDS(list(x = t(counts), y = surv), "surv.rds")
followed <- clinic
followed$os <- surv
correlations <- cor(counts)
save(counts, followed, correlations, file = "surv-column.RData")
saveRDS(list(x = counts, status = matrix(status)), "one-column.rds")
saveRDS(list2env(list(counts = counts, clinic = clinic)), "environment.rds")
saveRDS(list(abundance = counts / 7, counts = counts, length = counts + 900, countsFromAbundance = "no"), "tximport.rds")
saveRDS(as(Matrix::Matrix(counts, sparse = TRUE), "RsparseMatrix"), "sparse-rows.rds")
train <- data.frame(t(counts), status)
test <- transform(train[1:4, ], status = rev(status))
save(train, test, file = "train-test.RData")
saveRDS(list(one = list(x = as.data.frame(counts), status = status), two = list(y = as.data.frame(counts[1:5, ]), status = rev(status))), "frame-studies.rds")
spss <- data.frame(id = colnames(counts), status = structure(rep(c(2, 1), 3), value.labels = c(healthy = 2, ill = 1)))
named <- list(status = setNames(rev(status), rev(colnames(counts))))
save(spss, named, file = "sheets.RData")
saveRDS(`mode<-`(counts, "character"), "text-matrix.rds")

# Uncompressed, so that a test can change its declared encoding, and the class of its compact column.
details <- data.frame(t = 1:12, site = rep(c("AAAA", "BBBB"), 6), row.names = paste0("s", 0:11))
details$stage <- factor(rep(c("3", "2", "1"), 4), c("3", "2", "1"), ordered = TRUE)
details$age <- structure(c(997, 998, 41:50), na_range = c(990, 999), class = "haven_labelled_spss")
details$right <- survival::Surv(1:12, rep(0:1, 6))
details$left <- survival::Surv(1:12, rep(0:1, 6), type = "left")
details$entry <- survival::Surv(0:11, 1:12, rep(0:1, 6))
details$states <- survival::Surv(1:12, factor(rep(c("censor", "death", "relapse"), 4)))
saveRDS(details, "details.rds", compress = FALSE)
