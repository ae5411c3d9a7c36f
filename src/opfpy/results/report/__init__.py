"""Results for people: text, tables, plots and a page. `Result` reaches these modules by late imports."""
