//! Reading flags that another struct defines.

use clap::{ArgMatches, Args, Command, FromArgMatches};

pub(super) trait Peek {
    fn peek(matches: &ArgMatches) -> Self;
}

/// Adds no flag. Flatten it before the struct that defines the flags, which takes their values away.
#[derive(Debug)]
pub(super) struct Peeked<T>(T);

impl<T> std::ops::Deref for Peeked<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Peek> FromArgMatches for Peeked<T> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(T::peek(matches)))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0 = T::peek(matches);
        Ok(())
    }
}

impl<T: Peek> Args for Peeked<T> {
    fn augment_args(command: Command) -> Command {
        command
    }

    fn augment_args_for_update(command: Command) -> Command {
        command
    }
}
