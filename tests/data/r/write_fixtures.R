# Writes the files of this folder: Rscript write_fixtures.R
# They were written by R 4.2.2 with Biobase, SummarizedExperiment, Matrix, tibble and edgeR 3.40.2.
suppressPackageStartupMessages({
  library(Biobase); library(SummarizedExperiment); library(Matrix); library(edgeR)
})
set.seed(1)

# One invented study, in every container.
status <- factor(rep(c("control", "case"), 12), levels = c("control", "case"))
x <- matrix(round(rnorm(10 * 24, 8), 2), 10, dimnames = list(paste0(1:10, "_at"), sprintf("S-%02d", 1:24)))
x[3, ] <- round(x[3, ] + 1.5 * (status == "case"), 2)
samples <- data.frame(
  status, age = c(NA, 41:63), treated = c(TRUE, FALSE, NA), site = c("Zürich", iconv("Malmö", "UTF-8", "latin1")),
  day = as.Date("2020-03-01") + 0:23, row.names = colnames(x)
)
genes <- data.frame(symbol = paste0("GENE", c(1:9, 9)), row.names = rownames(x))
write.table(x, "expression.tsv", sep = "\t", quote = FALSE, col.names = NA)
write.csv(samples, "samples.csv")

saveRDS(x, "matrix.rds")
saveRDS(t(x), "wide-ascii.rds", ascii = TRUE, compress = FALSE)
saveRDS(Matrix(x, sparse = TRUE), "sparse.rds", compress = "xz")
saveRDS(as.data.frame(x), "frame.rds", version = 2, compress = "bzip2")
saveRDS(data.frame(Entrez = 101:110, x, symbol = genes$symbol), "renamed.rds")
saveRDS(tibble::as_tibble(cbind(sample = colnames(x), samples, t(x))[c(1, 2, 7:16)]), "tibble.rds")
saveRDS(samples, "samples.rds")

eset <- ExpressionSet(x, AnnotatedDataFrame(samples), AnnotatedDataFrame(genes))
saveRDS(eset, "eset.rds")
saveRDS(list(GSE1_series_matrix.txt.gz = eset), "getgeo.rds")
assays <- list(logged = x, doubled = 2 * x)
saveRDS(SummarizedExperiment(assays, colData = samples, rowData = genes), "experiment.rds")
ranges <- GRanges("chr1", IRanges(1:10, width = 5, names = rownames(x)), symbol = genes$symbol)
saveRDS(SummarizedExperiment(assays, colData = samples, rowRanges = ranges), "ranged.rds")
transcripts <- setNames(split(unname(ranges), 1:10), rownames(x))
saveRDS(SummarizedExperiment(list(x), colData = samples, rowRanges = transcripts), "transcripts.rds")
saveRDS(DGEList(x, samples = samples, genes = genes), "dgelist.rds")

# A workspace also holds code. Running the call or the promise would leave a file behind.
helper <- compiler::cmpfun(function(a) stats::median(a) + 1)
delayedAssign("promise", file.create("was-run"))
call <- quote(file.create("was-run"))
save(x, samples, helper, call, file = "workspace.RData")
save(x, promise, file = "promise.RData", eval.promises = FALSE)
other <- x[1:4, ]
save(x, other, file = "two.RData")
numbered <- as.data.frame(x)
rownames(numbered) <- 101:110
saveRDS(numbered, "numbered.rds")
saveRDS(DataFrame(status = Rle(status), row.names = colnames(x)), "runs.rds")
saveRDS(unname(x), "nameless.rds")
saveRDS(list(a = 1:3, b = "text"), "no-table.rds")

# Read counts with unequal libraries, a few dominant genes, and many that are barely expressed.
means <- outer(exp(rnorm(300, 3, 2.2)), exp(rnorm(14, 0, 0.5)))
means[1:15, 1:5] <- 30 * means[1:15, 1:5]
counts <- matrix(rnbinom(length(means), mu = means, size = 5), 300, dimnames = list(paste0("g", 1:300), paste0("s", 1:14)))
storage.mode(counts) <- "integer"
saveRDS(counts, "counts.rds")
library <- DGEList(counts)
kept <- filterByExpr(library, group = rep(1:7, each = 2), min.total.count = 0)
library <- calcNormFactors(library[kept, , keep.lib.sizes = FALSE])
saveRDS(cpm(library, log = TRUE), "edger-log-cpm.rds")
