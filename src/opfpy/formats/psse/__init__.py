"""PSS/E files: RAW and RAWX cases, and the cost, governor and contingency files that go with them."""
