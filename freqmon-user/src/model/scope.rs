//! Which sources a query adds so that a packet counts once.

use freqmon_summary::answer::Direction;
use freqmon_summary::evaluate::Place;
use freqmon_summary::{Answer, Invalid, refuse};

use super::InterfaceName;
use super::units::list;

/// What a query needs to know of a source.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SourceFacts {
    pub name: String,
    pub is_pattern: bool,
    /// The interfaces whose packets it may hold.
    pub members: Vec<String>,
    /// For each interface that it counts now, the numbers of the sources that count one under it.
    pub stacked_on: Vec<Vec<usize>>,
    /// Those of its interfaces that may repeat, unwrapped, the packets of any other.
    pub tunnels: Vec<String>,
}

/// The sources and the direction that one query adds up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Scope {
    pub sources: Vec<usize>,
    pub direction: Direction,
    interfaces: Vec<String>,
    left_out: Vec<String>,
    warnings: Vec<String>,
}

impl Scope {
    /// `asked` is empty for all sources; `counted` is what `run --direction` said.
    pub fn choose(
        all: &[SourceFacts],
        counted: Direction,
        asked: &[InterfaceName],
        direction: Option<Direction>,
    ) -> Result<Self, Invalid> {
        if let Some(name) = asked.iter().find(|name| !all.iter().any(|source| name.matches(&source.name))) {
            match all.iter().find(|source| source.members.iter().any(|member| name.matches(member))) {
                Some(pattern) => refuse!(
                    "{name} shares the counters of the pattern {0}: ask for --iface '{0}', or give `freqmon run` \
                     --iface {name} as well",
                    pattern.name
                ),
                None => {
                    let watched = list(all.iter().map(|source| source.name.as_str()), 40);
                    refuse!(
                        "{name} is not watched. The interfaces are: {watched}. `freqmon run --iface {name}` adds it"
                    )
                }
            }
        }
        let is_asked =
            |&number: &usize| asked.is_empty() || asked.iter().any(|name| name.matches(&all[number].name));
        let chosen: Vec<usize> = (0..all.len()).filter(is_asked).collect();
        let is_repeat = |under: &Vec<usize>| under.iter().any(|source| chosen.contains(source));
        let (left_out, sources): (Vec<usize>, Vec<usize>) = chosen.iter().partition(|&&number| {
            !all[number].stacked_on.is_empty() && all[number].stacked_on.iter().all(is_repeat)
        });

        let several = chosen.len() > 1 || chosen.iter().any(|&number| all[number].is_pattern);
        let direction = match direction {
            None if several && counted == Direction::Both => Direction::In,
            None => counted,
            Some(direction) if counted == Direction::Both || counted == direction => direction,
            Some(direction) => {
                refuse!(
                    "only the direction {counted} is counted: `freqmon run --direction {direction}` counts that"
                )
            }
        };

        let mut warnings = Vec::new();
        for source in sources.iter().map(|&number| &all[number]) {
            if source.stacked_on.iter().any(is_repeat) {
                warnings.push(format!("some members of {} are stacked on other watched interfaces, so their packets count twice", source.name));
            }
            let has_possible_carrier = sources.len() > 1 || source.tunnels.len() < source.stacked_on.len();
            if !source.tunnels.is_empty() && has_possible_carrier {
                let tunnels = list(source.tunnels.iter().map(String::as_str), 3);
                warnings.push(format!("if another watched interface carries {tunnels}, those packets count twice: choose with --iface"));
            }
        }
        let names =
            |numbers: &[usize]| numbers.iter().flat_map(|&number| all[number].members.clone()).collect();
        Ok(Self { interfaces: names(&sources), left_out: names(&left_out), sources, direction, warnings })
    }

    pub(crate) fn place(&self) -> Place {
        let Self { interfaces, direction, left_out, warnings, .. } = self.clone();
        Place { interfaces, direction: Some(direction), left_out, routers: Vec::new(), warnings }
    }

    /// Says in `answer` where its traffic was seen.
    pub fn describe(self, answer: &mut Answer) {
        self.place().describe(answer);
    }
}
