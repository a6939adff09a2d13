//! The functions and operators that a name can call, as the catalog lists them.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Routines {
    /// The built-in ones are listed too, so a name that is missing is not one of them.
    pub complete: bool,
    /// The major version of PostgreSQL, whose grammar has taken over more names with each.
    pub version: u32,
    /// By a function's name or an operator's symbol.
    pub(super) by_name: HashMap<String, Vec<Routine>>,
}

/// The overloads of one name that have one namespace and one origin.
#[derive(Debug, PartialEq)]
pub(crate) struct Routine {
    pub namespace: String,
    /// Its bare name finds it.
    pub visible: bool,
    pub origin: Origin,
    /// Each is declared to depend on nothing but its arguments.
    pub immutable: bool,
    /// One of them can take a single argument.
    pub unary: bool,
    pub gives: Gives,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// The database, or an extension that rowguard knows.
    Known,
    Application,
}

/// The columns of a function in `FROM`.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Gives {
    Scalar,
    Columns(Vec<String>),
    /// They depend on the call.
    Unknown,
}

impl Routines {
    /// All that the name can call, with or without a namespace before it.
    pub fn named<'a>(
        &'a self,
        namespace: Option<&'a str>,
        name: &str,
    ) -> impl Iterator<Item = &'a Routine> + Clone + use<'a> {
        let all = self.by_name.get(name).into_iter().flatten();
        all.filter(move |it| namespace.map_or(it.visible, |given| given == it.namespace))
    }

    /// Those of a database that lists only what was added to it.
    pub(super) fn of_application(names: impl IntoIterator<Item = String>) -> Routines {
        let routine = || Routine {
            namespace: String::new(),
            visible: true,
            origin: Origin::Application,
            immutable: false,
            unary: true,
            gives: Gives::Unknown,
        };
        // MySQL finds `trünc` for `trunc`.
        let spellings = names.into_iter().flat_map(|name| {
            let name = name.to_lowercase();
            [
                name.nfd()
                    .filter(|it| !is_combining_mark(*it))
                    .collect::<String>()
                    .replace('ß', "s"),
                name,
            ]
        });
        let by_name = spellings.map(|name| (name, vec![routine()]));
        Routines { by_name: by_name.collect(), ..Routines::default() }
    }
}
