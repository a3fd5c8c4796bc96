//! Parsed TOML, as serde reads it. The `toml` crate's own readers compile each struct once for every kind of value,
//! which is a tenth of the release build. This one compiles a struct only for a table, and text only for text.

use std::fmt;
use std::ops::Range;

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer, Error as _, Expected, Unexpected, Visitor};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// A value and its place in the file. It is as deep as its TOML, whose parser limits that.
pub struct Node<'a> {
    kind: Kind<'a>,
    span: Range<usize>,
}

enum Kind<'a> {
    Text(&'a str),
    Signed(i64),
    Unsigned(u64),
    Float(f64),
    Bool(bool),
    List(Vec<Node<'a>>),
    /// Keys and values in turn.
    Table(Vec<Node<'a>>),
    /// No key takes one as such, so it is text.
    Date(String),
    TooLarge,
}

#[derive(Debug)]
pub struct Mistake {
    pub message: String,
    pub span: Option<Range<usize>>,
}

type Error = Box<Mistake>;

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Mistake {}

impl de::Error for Error {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Box::new(Mistake { message: message.to_string(), span: None })
    }

    fn invalid_type(found: Unexpected, expected: &dyn Expected) -> Self {
        Self::custom(format!("invalid type: {found}, expected {}", in_plain_words(expected)))
    }

    fn invalid_value(found: Unexpected, expected: &dyn Expected) -> Self {
        Self::custom(format!("invalid value: {found}, expected {}", in_plain_words(expected)))
    }
}

/// Serde names Rust's types.
fn in_plain_words(expected: &dyn Expected) -> String {
    let words = expected.to_string();
    let plain = match &*words {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" => "a whole number from 0 to 4294967295",
        "u64" | "usize" => "a whole number that is not negative",
        "i32" | "i64" => "a whole number",
        "f64" => "a number",
        name if name.starts_with("struct ") => "a table",
        words => words,
    };
    plain.into()
}

impl<'a> Node<'a> {
    pub fn of_file(table: &'a Spanned<DeTable>) -> Self {
        Self { kind: Self::table(table.get_ref()), span: table.span() }
    }

    /// It has no places.
    pub fn of_table(table: &'a toml::Table) -> Self {
        let pairs = table.iter().flat_map(|(key, value)| [Kind::Text(key).into(), Self::of_value(value)]);
        Kind::Table(pairs.collect()).into()
    }

    fn of_value(value: &'a toml::Value) -> Self {
        Self::from(match value {
            toml::Value::String(text) => Kind::Text(text),
            toml::Value::Integer(number) => Kind::Signed(*number),
            toml::Value::Float(number) => Kind::Float(*number),
            toml::Value::Boolean(truth) => Kind::Bool(*truth),
            toml::Value::Datetime(date) => Kind::Date(date.to_string()),
            toml::Value::Array(items) => Kind::List(items.iter().map(Self::of_value).collect()),
            toml::Value::Table(table) => return Self::of_table(table),
        })
    }

    fn table(table: &'a DeTable) -> Kind<'a> {
        let mut pairs = Vec::with_capacity(2 * table.len());
        for (key, value) in table {
            pairs.extend([Self { kind: Kind::Text(key.get_ref()), span: key.span() }, Self::written(value)]);
        }
        Kind::Table(pairs)
    }

    fn written(value: &'a Spanned<DeValue>) -> Self {
        let kind = match value.get_ref() {
            DeValue::String(text) => Kind::Text(text),
            DeValue::Integer(number) => {
                let (digits, radix) = (number.as_str(), number.radix());
                let unsigned = |_| u64::from_str_radix(digits, radix).map_or(Kind::TooLarge, Kind::Unsigned);
                i64::from_str_radix(digits, radix).map_or_else(unsigned, Kind::Signed)
            }
            DeValue::Float(number) => match number.as_str().parse::<f64>() {
                Ok(read) if !read.is_infinite() || number.as_str().contains("inf") => Kind::Float(read),
                _ => Kind::TooLarge,
            },
            DeValue::Boolean(truth) => Kind::Bool(*truth),
            DeValue::Datetime(date) => Kind::Date(date.to_string()),
            DeValue::Array(items) => Kind::List(items.iter().map(Self::written).collect()),
            DeValue::Table(table) => Self::table(table),
        };
        Self { kind, span: value.span() }
    }

    pub fn read<T: de::Deserialize<'a>>(&self) -> Result<T, Error> {
        self.give(std::marker::PhantomData)
    }

    fn give<S: DeserializeSeed<'a>>(&self, seed: S) -> Result<S::Value, Error> {
        match seed.deserialize(self) {
            Err(error) => Err(self.place(error)),
            read => read,
        }
    }

    /// The innermost value that a mistake is in is its place.
    fn place(&self, mut error: Error) -> Error {
        error.span.get_or_insert(self.span.clone());
        error
    }

    fn is_not(&self, expected: &dyn Expected) -> Error {
        let found = match self.kind {
            Kind::Text(text) => Unexpected::Str(text),
            Kind::Signed(number) => Unexpected::Signed(number),
            Kind::Unsigned(number) => Unexpected::Unsigned(number),
            Kind::Float(number) => Unexpected::Float(number),
            Kind::Bool(truth) => Unexpected::Bool(truth),
            Kind::List(_) => Unexpected::Seq,
            Kind::Table(_) => Unexpected::Map,
            Kind::Date(ref date) => Unexpected::Str(date),
            Kind::TooLarge => return Error::custom("the number is too large"),
        };
        Error::invalid_type(found, expected)
    }
}

impl<'a> From<Kind<'a>> for Node<'a> {
    fn from(kind: Kind<'a>) -> Self {
        Self { kind, span: 0..0 }
    }
}

/// Each method visits only the kinds that are listed for it.
macro_rules! reads {
    ($($($method:ident)+: $kinds:tt)+) => { $($(reads!(@one $method $kinds);)+)+ };
    (@one $method:ident { $($kind:ident($value:pat) => $visit:ident($given:expr)),+ }) => {
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            match &self.kind {
                $(Kind::$kind($value) => visitor.$visit($given),)+
                _ => Err(self.is_not(&visitor)),
            }
        }
    };
}

impl<'de> Deserializer<'de> for &Node<'de> {
    type Error = Error;

    reads! {
        deserialize_bool: { Bool(truth) => visit_bool(*truth) }
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_i32 deserialize_i64: {
            Signed(number) => visit_i64(*number), Unsigned(number) => visit_u64(*number)
        }
        deserialize_str deserialize_string deserialize_identifier: {
            Text(text) => visit_borrowed_str(text), Date(date) => visit_str(date)
        }
        deserialize_seq: { List(items) => visit_seq(Items(&mut items.iter())) }
        deserialize_map: { Table(pairs) => visit_map(Items(&mut pairs.iter())) }
        deserialize_any: {
            Text(text) => visit_borrowed_str(text),
            Date(date) => visit_str(date),
            Signed(number) => visit_i64(*number),
            Unsigned(number) => visit_u64(*number),
            Float(number) => visit_f64(*number),
            Bool(truth) => visit_bool(*truth),
            List(items) => visit_seq(Items(&mut items.iter())),
            Table(pairs) => visit_map(Items(&mut pairs.iter()))
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        let made = self.made_for(name, fields);
        match self.pairs(name, &made) {
            Some(mut pairs) => visitor.visit_map(Items(&mut *pairs)),
            None => Err(self.is_not(&visitor)),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, Error> {
        visitor.visit_enum(BorrowedStrDeserializer::new(self.word()?))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! { i8 i16 f32 f64 char bytes byte_buf unit unit_struct tuple tuple_struct }
}

impl<'de> Node<'de> {
    /// Format 1 also takes a word as the one key of a table, with an empty value.
    fn word(&self) -> Result<&'de str, Error> {
        let is_empty = |value: &Self| matches!(&value.kind, Kind::Table(items) | Kind::List(items) if items.is_empty());
        match &self.kind {
            Kind::Text(word) => Ok(word),
            Kind::Table(pair) if pair.len() == 2 && is_empty(&pair[1]) => pair[0].word(),
            _ => Err(self.is_not(&"a word in quotes")),
        }
    }

    /// What a struct needs and the file lacks: a `Spanned`'s start and end, or the keys for the items of a list.
    fn made_for(&self, name: &'static str, fields: &[&'static str]) -> Vec<Self> {
        let [from, to] = [self.span.start, self.span.end].map(|at| Kind::Unsigned(at as u64));
        match (fields, &self.kind) {
            (&[start, end, value], _) if serde_spanned::de::is_spanned(name) => {
                [Kind::Text(start), from, Kind::Text(end), to, Kind::Text(value)].map(Self::from).into()
            }
            (_, Kind::List(_)) => fields.iter().map(|field| Kind::Text(field).into()).collect(),
            _ => Vec::new(),
        }
    }

    /// A struct's keys and values in turn. Format 1 also takes the values alone, as a list in the order of the keys.
    fn pairs<'n>(&'n self, name: &'static str, made: &'n [Self]) -> Option<Box<dyn Iterator<Item = &'n Self> + 'n>> {
        let is_table = |item: &Self| matches!(item.kind, Kind::Table(_));
        match &self.kind {
            _ if serde_spanned::de::is_spanned(name) => Some(Box::new(made.iter().chain([self]))),
            Kind::Table(pairs) => Some(Box::new(pairs.iter())),
            Kind::List(items) if !items.first().is_some_and(is_table) => {
                Some(Box::new(made.iter().zip(items).flat_map(<[_; 2]>::from)))
            }
            _ => None,
        }
    }
}

/// Those of a list, or the keys and values of a table.
struct Items<'i, 'n, 'de>(&'i mut dyn Iterator<Item = &'n Node<'de>>);

impl<'de> de::SeqAccess<'de> for Items<'_, '_, 'de> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        let Some(item) = self.0.next() else { return Ok(None) };
        Ok(Some(item.give(seed)?))
    }
}

impl<'de> de::MapAccess<'de> for Items<'_, '_, 'de> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        match self.0.next() {
            Some(value) => value.give(seed),
            None => Err(Error::custom("a key has no value")),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use serde::Deserialize;

    use super::*;

    #[derive(Debug, Deserialize, PartialEq)]
    #[serde(rename_all = "lowercase")]
    enum Word {
        One,
    }

    #[derive(Debug, Deserialize, PartialEq)]
    #[serde(deny_unknown_fields)]
    struct Sample {
        small: Option<u8>,
        large: Option<u64>,
        real: Option<f64>,
        word: Option<Word>,
        names: Option<BTreeMap<Spanned<String>, Spanned<Vec<String>>>>,
        any: Option<toml::Value>,
        inner: Option<Vec<Sample>>,
    }

    fn read(text: &str) -> Result<Sample, Error> {
        Node::of_file(&DeTable::parse(text).unwrap()).read()
    }

    #[test]
    fn values_and_places_are_those_of_the_toml_crate() {
        let good = "small = 0x1_f\nlarge = 18446744073709551615\nreal = 3\nword = 'one'\nnames.a = ['b', \"\\n\"]\n\
                    any = { a = [1, -2.5e3, true, 'x', -inf] }\n[[inner]]\nreal = 0.5\n[[inner]]";
        assert_eq!(format!("{:?}", read(good).unwrap()), format!("{:?}", toml::from_str::<Sample>(good).unwrap()));
        for (bad, words) in [
            ("small = 256", "expected a whole number from 0 to 255"),
            ("small = 'a'", "invalid type: string \"a\", expected a whole number from 0 to 255"),
            ("inner = 1", "invalid type: integer `1`, expected a sequence"),
            ("real = 1e999", "too large"),
            ("small = 10:00:00", "expected a whole number from 0 to 255"),
            ("word = 'two'", "expected `one`"),
            ("names.a = [1]", "expected a string"),
            ("[[inner]]\nsmal = 1", "unknown field `smal`"),
            ("inner = [1]", "expected a table"),
            ("any = 1e999", "too large"),
            ("large = 18446744073709551616", "too large"),
        ] {
            let (ours, theirs) = (read(bad).unwrap_err(), toml::from_str::<Sample>(bad).unwrap_err());
            assert!(ours.message.contains(words) && ours.span == theirs.span(), "{bad}: {ours:?}");
        }
    }

    #[test]
    fn the_rare_forms_of_format_1_read_as_the_usual_ones() {
        for (rare, usual) in [
            ("[word.one]", "word = 'one'"),
            ("inner = [[], [1, 2]]", "inner = [{}, { small = 1, large = 2 }]"),
            ("names.a = [2020-01-01]", "names.a = ['2020-01-01']"),
        ] {
            assert_eq!(read(rare).unwrap(), read(usual).unwrap());
        }
    }
}
