//! A fleet's history in ClickHouse.
