//! The paths and methods of version 0.1.0 that have since moved.

use crate::answer::Direction;
use crate::evaluate::Ranking;
use crate::stored::{Bundle, Coverage, Timeline};
use crate::{Answer, Invalid, KeySpec, Query, Summary};

pub mod account {
    pub use crate::account_numbers::AccountNumbers as Roster;
}

pub mod algorithms {
    pub use crate::Algorithm;
    pub use crate::answer::{BasicWindows, Method, RoundsRun, RowMethod};
    pub use crate::counting::options::{self, Confidence, Extent, Options};
    pub use crate::evidence::Evidence;

    pub mod contest {
        pub use crate::algorithms::equal_memory::{Contender, contenders};
    }
}

pub mod inference {
    pub use crate::answer::Shares;
}

pub mod stored {
    pub use crate::answer::{Gap, Percentile, Usage};
}

pub mod windows {
    pub use crate::Span;
}

fn with_keys(answer: Answer, spec: KeySpec) -> Result<Ranking, Invalid> {
    let keys = answer.rows.iter().map(|row| Ok((spec, spec.parse_key(&row.key)?)));
    Ok(Ranking { keys: keys.collect::<Result<_, Invalid>>()?, answer })
}

impl Answer {
    #[doc(hidden)]
    pub fn show_apart(&mut self, incoming: &Summary, outgoing: &Summary) {
        if let Ok(mut ranking) = with_keys(self.clone(), incoming.view.key) {
            ranking.show_apart(incoming, outgoing);
            *self = ranking.answer;
        }
    }
}

impl Timeline {
    #[doc(hidden)]
    pub fn lane(&mut self, interface: &str, direction: Direction) -> &mut Coverage {
        self.at(interface, direction)
    }
}

impl Bundle {
    #[doc(hidden)]
    pub fn answer(&self, query: &Query) -> Result<Answer, Invalid> {
        Ok(Ranking::of_bundle(self, query)?.answer)
    }
}

impl Query {
    #[doc(hidden)]
    pub fn join(&self, mut parts: Vec<Answer>) -> Result<Answer, Invalid> {
        let Some(end) = self.prefixes else { return Ok(parts.remove(0)) };
        let parts = parts.into_iter().zip(end.keys()).map(|(answer, spec)| with_keys(answer, spec));
        Ok(Ranking::join(self, parts.collect::<Result<_, _>>()?)?.answer)
    }

    #[doc(hidden)]
    pub fn answer_with<E: From<Invalid>>(
        &self,
        ask: impl FnMut(Query) -> Result<Answer, E>,
    ) -> Result<Answer, E> {
        Ok(self.join(self.parts()?.into_iter().map(ask).collect::<Result<_, E>>()?)?)
    }
}
