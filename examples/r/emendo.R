# Call emendo over HTTP. It needs the packages curl and jsonlite.

emendo <- function(rpc, request, service = "EditingService") {
  # By default jsonlite would write NA as "NA", and round numbers to four decimals.
  body <- jsonlite::toJSON(request, auto_unbox = TRUE, na = "null", null = "null", digits = I(17))
  handle <- curl::new_handle(copypostfields = body, timeout = 600)
  curl::handle_setheaders(handle,
    "Authorization" = paste("Bearer", Sys.getenv("EMENDO_TOKEN")),
    "Content-Type" = "application/json"
  )
  url <- paste0(Sys.getenv("EMENDO_URL", "http://localhost:8080"), "/emendo.v1.", service, "/", rpc)
  response <- curl::curl_fetch_memory(url, handle)
  text <- rawToChar(response$content)
  if (response$status_code != 200) stop("HTTP ", response$status_code, ": ", text, call. = FALSE)
  jsonlite::parse_json(text)
}

# An empty cell is "NaN" among numbers, and "" among texts.
as_table <- function(frame) {
  list(columns = unname(Map(function(name, cells) {
    if (is.numeric(cells)) {
      list(name = name, numbers = list(values = replace(as.list(cells), is.na(cells), "NaN")))
    } else {
      list(name = name, texts = list(values = I(ifelse(is.na(cells), "", as.character(cells)))))
    }
  }, names(frame), frame)))
}

as_frame <- function(table) {
  columns <- lapply(table$columns, function(column) {
    if (!is.null(column$numbers)) {
      cells <- vapply(column$numbers$values, as.numeric, 0)
      return(replace(cells, is.nan(cells), NA))
    }
    cells <- as.character(column$texts$values)
    if (length(column$texts$indices)) cells <- cells[unlist(column$texts$indices) + 1]
    replace(cells, cells == "", NA)
  })
  names(columns) <- vapply(table$columns, function(column) column$name, "")
  data.frame(columns, check.names = FALSE)
}
