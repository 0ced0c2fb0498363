//! The file that `--save` writes for a question.

use std::time::Duration;

use anyhow::Result;
use freqmon_summary::{Answer, Window};

use super::question::Question;
use super::source::Source;
use super::summary_file::{InterfaceFile, encode_with, to_hex, with_interfaces};

/// Each takes up to as much room and time as the whole.
const MAX_INTERFACES_APART: usize = 16;
/// A daemon may flip between the reading of the whole and that of an interface.
const TRIES: usize = 3;

fn save(source: &dyn Source, question: &Question) -> Result<(Answer, Vec<u8>)> {
    source.evaluate(question, |evaluator| {
        let (answer, bundle) = evaluator.answer_and_bundle()?;
        let bundle = if question.all_views { evaluator.with_all_views(bundle)? } else { bundle };
        let samples = if question.no_samples { Vec::new() } else { evaluator.samples_to_save()? };
        let absences = evaluator.absences_to_save(&bundle)?;
        Ok((answer, encode_with(&bundle, &samples, &absences)))
    })
}

/// A file for each interface of `whole`, and the packets in them all.
fn save_apart(source: &dyn Source, question: &Question, whole: &Answer) -> Result<(Vec<InterfaceFile>, u64)> {
    let names = source.added_interfaces(question, &whole.left_out)?;
    anyhow::ensure!((2..=MAX_INTERFACES_APART).contains(&names.len()), "they are too few or too many");
    let (mut own, mut files, mut packets) = (question.clone(), Vec::new(), 0);
    own.request.direction = whole.direction;
    if let Some(start) = whole.peak {
        (own.request.peak, own.look_back, own.request.window) = (false, None, Window::All);
        (own.request.from, own.request.to) = (Some(start), Some(start.checked_add(Duration::from_secs(60))?));
    }
    for name in names {
        own.request.interfaces = vec![name.parse()?];
        let (answer, file) = save(source, &own)?;
        files.push((name, file));
        packets += answer.total.packets;
    }
    Ok((files, packets))
}

/// The answer, with the file in it. That of one router also holds its interfaces apart, where they can be told.
pub(super) fn answer(source: &dyn Source, question: &Question) -> Result<Answer> {
    let mut tries = if question.is_stored() { 1 } else { TRIES };
    loop {
        let (answer, mut file) = save(source, question)?;
        let divides = !source.has_routers() && answer.interfaces.len() > 1;
        if let Some(Ok((files, packets))) = divides.then(|| save_apart(source, question, &answer)) {
            tries -= 1;
            if packets != answer.total.packets && tries > 0 {
                continue;
            }
            file = with_interfaces(file, &files);
        }
        return Ok(Answer { summary: Some(to_hex(&file)), ..answer });
    }
}
