//! The key `e`: `freqmon explain` for the traffic on the screen, on a thread of its own.

use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use anyhow::Result;
use freqmon_summary::explain::Prefix;
use freqmon_summary::{Query, Window};

use super::Message;
use super::level::Level;
use crate::api::endpoint::Endpoint;
use crate::model::Request;
use crate::model::explain::USUAL_WINDOW;
use crate::model::question::Question;
use crate::output::explain::render;

pub(super) struct Explanation {
    pub text: String,
    /// How many lines have been scrolled away.
    pub scrolled: u16,
    result: Receiver<String>,
}

impl Explanation {
    /// About the interfaces, direction and span of `link`, and the destination of its chosen row if that has one.
    pub fn start(
        endpoint: Endpoint,
        first: &Question,
        link: &Level,
        outbox: Sender<Message>,
    ) -> Result<Self> {
        let target = link.chosen().and_then(|row| row.fields.dst.as_ref()?.parse::<Prefix>().ok());
        let mut request = Request { query: Query::default(), peak: false, ..link.request.clone() };
        // A few seconds would not hold the rise.
        let is_brief = matches!(request.window, Window::Last(time) if time <= Duration::from_secs(60));
        if is_brief && !link.is_past() {
            request.window = USUAL_WINDOW;
        }
        let asked = Question::from(request);
        let look_back = if link.is_past() { first.look_back.or(asked.look_back) } else { asked.look_back };
        let question = Question { request: asked.request, look_back, ..first.clone() };
        let (sender, result) = mpsc::channel();
        std::thread::Builder::new().name("explain".into()).spawn(move || {
            let text = match endpoint.explain(&question, target.map(|it| it.0)) {
                Ok(explanation) => render(&explanation) + &explanation.warnings.join("\n"),
                Err(error) => format!("{error:#}"),
            };
            if sender.send(text).is_ok() {
                drop(outbox.send(Message::Redraw));
            }
        })?;
        Ok(Self { text: "looking at the samples".into(), scrolled: 0, result })
    }

    pub fn take_result(&mut self) {
        if let Ok(text) = self.result.try_recv() {
            self.text = text;
        }
    }
}
