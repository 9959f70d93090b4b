//! The shell's commands that read and write rows.

use crate::db::Access;
use crate::error::Error;

pub(crate) enum Command {
    Get(String),
    Put(String, i64),
    Add(String, i64),
    Delete(String),
    Scan(String, Option<String>),
}

impl Command {
    const USAGES: [&str; 5] = [
        "get KEY",
        "put KEY NUMBER",
        "add KEY NUMBER",
        "delete KEY",
        "scan [FROM [TO]]",
    ];

    /// How the command of this name is used, if there is one.
    pub(crate) fn usage(name: &str) -> Option<&'static str> {
        Self::USAGES
            .into_iter()
            .find(|usage| usage.split(' ').next() == Some(name))
    }

    pub(crate) fn parse(name: &str, arguments: &[&str]) -> Result<Self, String> {
        let number = |text: &str| {
            text.parse()
                .map_err(|_| format!("`{text}` is not a 64-bit whole number"))
        };
        Ok(match (name, arguments) {
            ("get", &[key]) => Self::Get(key.into()),
            ("put", &[key, value]) => Self::Put(key.into(), number(value)?),
            ("add", &[key, amount]) => Self::Add(key.into(), number(amount)?),
            ("delete", &[key]) => Self::Delete(key.into()),
            ("scan", &[]) => Self::Scan(String::new(), None),
            ("scan", &[from]) => Self::Scan(from.into(), None),
            ("scan", &[from, to]) => Self::Scan(from.into(), Some(to.into())),
            _ => {
                return Err(format!(
                    "expected `{}`",
                    Self::usage(name).unwrap_or("help")
                ));
            }
        })
    }

    /// Returns what to print.
    pub(crate) fn execute(&self, access: &mut Access<'_, '_>) -> Result<String, Error> {
        let show = |key: &str, value: Option<i64>| match value {
            Some(value) => format!("{key} = {value}"),
            None => format!("{key} is absent"),
        };
        match self {
            Self::Get(key) => access.get(key).map(|value| show(key, value)),
            Self::Put(key, value) => access
                .set(key, Some(*value))
                .map(|()| show(key, Some(*value))),
            Self::Add(key, amount) => access.add(key, *amount).map(|sum| show(key, Some(sum))),
            Self::Delete(key) => access.set(key, None).map(|()| show(key, None)),
            Self::Scan(from, to) => {
                let rows = access.scan(from, to.as_deref())?;
                let rows: Vec<_> = rows
                    .iter()
                    .map(|(key, value)| show(key, Some(*value)))
                    .collect();
                Ok(if rows.is_empty() {
                    "no rows".into()
                } else {
                    rows.join(", ")
                })
            }
        }
    }
}
