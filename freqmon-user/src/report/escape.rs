//! Users' text in HTML and SVG.

use crate::model::units::printable;

pub(super) fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(printable(text), |text, &(sign, entity)| text.replace(sign, entity))
}
