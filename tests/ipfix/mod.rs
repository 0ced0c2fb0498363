//! IPFIX, as real collectors read it.
