//! The page, the API and the metrics on a TCP port.
