//! Paths that a release has made public, for programs that still use them.

pub mod steer {
    pub use crate::hints::{opaque, opaque_ref};
}
