// SPDX-License-Identifier: GPL-2.0

//! One fault of a module, and where in its source that is.

use crate::symbols::{without_headers, Address, Frame, Source, Symbols};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    /// rust_slab has reported a bug.
    #[default]
    Report,
    Leak,
    /// The kernel has complained, and has gone on.
    Warning,
    Crash,
    Hang,
    /// The module could not be unloaded, or not be loaded again.
    Stuck,
}

impl Kind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Report => "report",
            Self::Leak => "leak",
            Self::Warning => "warning",
            Self::Crash => "crash",
            Self::Hang => "hang",
            Self::Stuck => "stuck",
        }
    }
}

/// The frames of a stack as the kernel names them, from the innermost outwards.
pub(super) type Trace = Vec<(String, Address)>;

pub(super) fn return_addresses(frames: &[String]) -> Trace {
    frames
        .iter()
        .map(|it| (it.clone(), Address::Return))
        .collect()
}

/// A fault as the kernel tells of it.
#[derive(Clone, Debug, Default)]
pub(super) struct Symptom {
    pub(super) kind: Kind,
    pub(super) what: String,
    pub(super) stack: Trace,
    pub(super) allocated: Trace,
    pub(super) freed: Trace,
    pub(super) log: Vec<String>,
}

impl Symptom {
    pub(super) fn new(kind: Kind, what: String) -> Self {
        Self {
            kind,
            what,
            ..Self::default()
        }
    }
}

/// One frame, with its line if that is known.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Location {
    pub(crate) frame: String,
    pub(crate) function: String,
    pub(crate) file: Option<String>,
    pub(crate) line: Option<u32>,
    /// All its lines, from the innermost inlined function outwards.
    pub(crate) source: Source,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Finding {
    pub(crate) kind: Kind,
    pub(crate) what: String,
    /// The first frame of `stack` in a module that is checked, or else its very first.
    pub(crate) at: Option<Location>,
    pub(crate) allocated: Option<Location>,
    pub(crate) freed: Option<Location>,
    pub(crate) stack: Vec<Location>,
    pub(crate) log: Vec<String>,
}

/// Gives the frames of the modules that are checked their lines.
pub(crate) struct Locator {
    pub(crate) symbols: Symbols,
    pub(crate) modules: Vec<String>,
}

impl Locator {
    fn is_checked(&self, frame: &str) -> bool {
        let module = Frame::parse(frame).module;
        self.modules.iter().any(|name| Some(&**name) == module)
    }

    pub(super) fn locate(&mut self, frame: &str, address: Address) -> Location {
        let source = match self.is_checked(frame) {
            true => self.symbols.source_at(frame, address),
            false => Source::new(),
        };
        let place = without_headers(&source).first();
        Location {
            frame: frame.to_owned(),
            function: place
                .map_or(Frame::parse(frame).function, |it| &it.function)
                .to_owned(),
            file: place.map(|it| it.file.clone()),
            line: place.map(|it| it.line).filter(|&line| line != 0),
            source,
        }
    }

    fn blame(&mut self, trace: &Trace) -> Option<Location> {
        let own = trace.iter().find(|it| self.is_checked(&it.0));
        let (frame, address) = own.or(trace.first())?;
        Some(self.locate(frame, *address))
    }

    pub(super) fn finding(&mut self, mut symptom: Symptom) -> Finding {
        // Damage that was found only when the heap was examined has no place but its object's.
        let is_damage = symptom.kind == Kind::Report && symptom.what.ends_with("overwritten");
        if is_damage && !symptom.stack.iter().any(|it| self.is_checked(&it.0)) {
            symptom.stack.clear();
        }
        Finding {
            kind: symptom.kind,
            what: symptom.what,
            at: self.blame(&symptom.stack),
            allocated: self.blame(&symptom.allocated),
            freed: self.blame(&symptom.freed),
            stack: symptom
                .stack
                .iter()
                .map(|it| self.locate(&it.0, it.1))
                .collect(),
            log: symptom.log,
        }
    }
}
