//! `freqmon doctor`, and the help of every command.

mod help;
mod report;
