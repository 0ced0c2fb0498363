//! The times of a saved summary when an account was not counted.

use std::ops::Range;

use jiff::Timestamp;

use super::bytes::{Damaged, Reader, put_number, put_sized, put_time};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Absence {
    pub account: String,
    pub time: Range<Timestamp>,
}

impl Absence {
    pub fn put_all(out: &mut Vec<u8>, absences: &[Absence]) {
        put_number(out, absences.len() as u64);
        for Self { account, time } in absences {
            put_sized(out, account);
            put_time(out, time.start);
            put_time(out, time.end);
        }
    }

    pub fn read_all(reader: &mut Reader) -> Result<Vec<Absence>, Damaged> {
        let absences = reader.list(|reader| {
            Ok(Self { account: reader.text()?.into(), time: reader.time()?..reader.time()? })
        })?;
        if absences.is_empty() || absences.iter().any(|it| it.time.is_empty()) {
            return Err(Damaged("it goes on past its end"));
        }
        Ok(absences)
    }
}
