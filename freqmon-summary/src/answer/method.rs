//! The fields that the statistical algorithms add to an answer.

use serde::{Deserialize, Serialize};

use crate::Algorithm;

/// How an answer was reached.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Method {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub assumes: Option<String>,
    /// The confidence that no key has over twice the share of the first row or, with `--over`, that no
    /// key over it is missing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub settled: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rounds: Option<RoundsRun>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub basic_windows: Option<BasicWindows>,
}

impl From<Algorithm> for Method {
    fn from(algorithm: Algorithm) -> Self {
        Self { assumes: Some(algorithm.assumes().to_owned()), ..Self::default() }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RoundsRun {
    /// Begun, on all CPUs.
    pub count: u64,
    /// The packets in a round by now, and the guess at the stream's length behind that, on the busiest CPU.
    pub length: u64,
    pub guess: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BasicWindows {
    /// Those with any packets.
    pub count: u64,
    /// The entries stored for them.
    pub entries: u64,
    /// Hoeffding's margin on the share of them that a key achieves in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub delta: Option<f64>,
}

/// How a row was reached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RowMethod {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub confidence: Option<f64>,
    /// The basic windows that the key won or achieved in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wins: Option<u64>,
    /// What those alone say of its share of the keyed packets.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub share: Option<Shares>,
}

/// A key's share of the packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Shares {
    pub estimate: f64,
    pub lower: f64,
    pub upper: f64,
}
