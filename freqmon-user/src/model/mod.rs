//! The types that the folders above share. Nothing here touches the kernel, a file or the network.

pub(crate) mod question;
pub(crate) mod source;
