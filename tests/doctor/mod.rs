//! `freqmon doctor`, and the help of every command.
