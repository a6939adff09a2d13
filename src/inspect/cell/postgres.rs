//! PostgreSQL's binary forms. They are read here because the driver's own types cannot hold all
//! of them: a `numeric` of 30 digits, an infinite date, an array of two dimensions.

use std::net::IpAddr;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use sea_orm::sqlx::postgres::{PgRow, PgTypeInfo, PgTypeKind};
use sea_orm::sqlx::{Column, Row, TypeInfo, ValueRef};
use uuid::Uuid;

use super::Cell;

pub(super) fn cell(row: &PgRow, at: usize) -> Option<Cell> {
    let value = row.try_get_raw(at).ok()?;
    if value.is_null() {
        return Some(Cell::Null);
    }
    let (ty, bytes) = (row.try_column(at).ok()?.type_info(), value.as_bytes().ok()?);
    // A write has been done by now, so an unknown type must not turn it into an error.
    Some(decode(ty, &mut Input(bytes)).unwrap_or_else(|| Cell::Bytes(bytes.to_vec())))
}

struct Input<'a>(&'a [u8]);

impl Input<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn i16(&mut self) -> Option<i16> {
        self.take().map(i16::from_be_bytes)
    }

    fn i32(&mut self) -> Option<i32> {
        self.take().map(i32::from_be_bytes)
    }

    fn i64(&mut self) -> Option<i64> {
        self.take().map(i64::from_be_bytes)
    }

    /// A value with its length before it, inside an array or a range.
    fn element(&mut self, ty: &PgTypeInfo) -> Option<Cell> {
        match usize::try_from(self.i32()?) {
            Ok(length) => decode(ty, &mut Input(self.0.split_off(..length)?)),
            Err(_) => Some(Cell::Null),
        }
    }
}

fn decode(ty: &PgTypeInfo, input: &mut Input<'_>) -> Option<Cell> {
    match ty.kind() {
        PgTypeKind::Domain(base) => return decode(base, input),
        PgTypeKind::Array(element) => return array(element, input),
        PgTypeKind::Range(bound) => return range(bound, input),
        PgTypeKind::Enum(_) => return Some(Cell::text_or_bytes(input.0.to_vec())),
        _ => {}
    }
    Some(match ty.name().to_ascii_uppercase().as_str() {
        "BOOL" => Cell::Boolean(input.take()? != [0]),
        "INT2" => Cell::number(input.i16()?),
        "INT4" => Cell::number(input.i32()?),
        "INT8" => Cell::number(input.i64()?),
        "OID" => Cell::number(u32::from_be_bytes(input.take()?)),
        "FLOAT4" => Cell::float(f32::from_be_bytes(input.take()?)),
        "FLOAT8" => Cell::float(f64::from_be_bytes(input.take()?)),
        "NUMERIC" => numeric(input)?,
        "MONEY" => Cell::number(rust_decimal::Decimal::new(input.i64()?, 2)),
        "TEXT" | "VARCHAR" | "CHAR" | "\"CHAR\"" | "NAME" | "CITEXT" | "XML" | "UNKNOWN" => {
            Cell::text_or_bytes(input.0.to_vec())
        }
        "UUID" => Cell::text(Uuid::from_bytes(input.take()?)),
        "JSON" => Cell::Json(serde_json::from_slice(input.0).ok()?),
        "JSONB" => Cell::Json(serde_json::from_slice(input.0.get(1..)?).ok()?),
        "DATE" => match input.i32()? {
            i32::MAX => Cell::text("infinity"),
            i32::MIN => Cell::text("-infinity"),
            days => Cell::text(moment(TimeDelta::try_days(days.into())?)?.date()),
        },
        "TIMESTAMP" => timestamp(input.i64()?, "")?,
        "TIMESTAMPTZ" => timestamp(input.i64()?, "+00:00")?,
        "TIME" => Cell::Text(clock(input.i64()?)),
        "TIMETZ" => {
            let (time, west) = (clock(input.i64()?), input.i32()?);
            Cell::Text(format!("{time}{}", chrono::FixedOffset::west_opt(west)?))
        }
        "INTERVAL" => {
            let (time, days, months) = (clock(input.i64()?), input.i32()?, input.i32()?);
            let parts = [(months, "mons"), (days, "days")].into_iter().filter(|part| part.0 != 0);
            Cell::Text(
                parts.map(|(count, unit)| format!("{count} {unit} ")).chain([time]).collect(),
            )
        }
        "INET" | "CIDR" => {
            let [_, bits, _, length] = input.take()?;
            let address = match length {
                4 => IpAddr::from(input.take::<4>()?),
                _ => IpAddr::from(input.take::<16>()?),
            };
            let is_host = u32::from(bits) == 8 * u32::from(length);
            Cell::Text(if is_host { address.to_string() } else { format!("{address}/{bits}") })
        }
        "MACADDR" | "MACADDR8" => {
            Cell::Text(Vec::from_iter(input.0.iter().map(|byte| format!("{byte:02x}"))).join(":"))
        }
        "BIT" | "VARBIT" => {
            let length = usize::try_from(input.i32()?).ok()?;
            let bits: String = input.0.iter().map(|byte| format!("{byte:08b}")).collect();
            Cell::text(bits.get(..length)?)
        }
        _ => Cell::Bytes(input.0.to_vec()),
    })
}

/// Digits in base 10,000, the first of which is worth 10,000 to the power of `weight`.
fn numeric(input: &mut Input<'_>) -> Option<Cell> {
    let (count, weight) = (input.i16()?.cast_unsigned(), i32::from(input.i16()?));
    let sign = match input.i16()?.cast_unsigned() {
        0 => "",
        0x4000 => "-",
        0xD000 => return Some(Cell::text("inf")),
        0xF000 => return Some(Cell::text("-inf")),
        _ => return Some(Cell::text("NaN")),
    };
    let scale = usize::from(input.i16()?.cast_unsigned());
    let groups = (0..count).map(|_| input.i16()).collect::<Option<Vec<_>>>()?;
    let group = |power: i32| {
        let group = usize::try_from(weight - power).ok().and_then(|at| groups.get(at));
        format!("{:04}", group.unwrap_or(&0))
    };
    let whole: String = (0..=weight).rev().map(group).collect();
    let whole = Some(whole.trim_start_matches('0')).filter(|digits| !digits.is_empty());
    let fraction: String = (1..).take(scale.div_ceil(4)).map(|place: i32| group(-place)).collect();
    let point = if scale == 0 { "" } else { "." };
    Some(Cell::Number(format!("{sign}{}{point}{}", whole.unwrap_or("0"), fraction.get(..scale)?)))
}

fn moment(since_2000: TimeDelta) -> Option<NaiveDateTime> {
    NaiveDate::from_ymd_opt(2000, 1, 1)?.and_time(NaiveTime::MIN).checked_add_signed(since_2000)
}

fn timestamp(microseconds: i64, offset: &str) -> Option<Cell> {
    Some(match microseconds {
        i64::MAX => Cell::text("infinity"),
        i64::MIN => Cell::text("-infinity"),
        _ => Cell::Text(format!("{}{offset}", moment(TimeDelta::microseconds(microseconds))?)),
    })
}

fn clock(microseconds: i64) -> String {
    let sign = if microseconds < 0 { "-" } else { "" };
    let length = microseconds.unsigned_abs();
    let (seconds, fraction) = (length / 1_000_000, length % 1_000_000);
    let fraction = if fraction == 0 { String::new() } else { format!(".{fraction:06}") };
    format!("{sign}{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

fn array(element: &PgTypeInfo, input: &mut Input<'_>) -> Option<Cell> {
    fn nested(lengths: &[i32], element: &PgTypeInfo, input: &mut Input<'_>) -> Option<Cell> {
        let Some((length, inner)) = lengths.split_first() else { return input.element(element) };
        (0..*length).map(|_| nested(inner, element, input)).collect::<Option<_>>().map(Cell::List)
    }
    let (dimensions, _flags_and_type) = (input.i32()?, input.i64()?);
    let length = |_| input.i32().zip(input.i32()).map(|(length, _lower_bound)| length);
    let lengths = (0..dimensions).map(length).collect::<Option<Vec<_>>>()?;
    nested(if lengths.is_empty() { &[0] } else { &lengths }, element, input)
}

fn range(bound: &PgTypeInfo, input: &mut Input<'_>) -> Option<Cell> {
    let [flags] = input.take()?;
    let [empty, has_lower, has_upper, no_lower, no_upper] =
        [1, 2, 4, 8, 16].map(|bit| flags & bit != 0);
    if empty {
        return Some(Cell::text("empty"));
    }
    let mut end = |unbounded| match unbounded {
        true => Some(String::new()),
        false => input.element(bound).map(|cell| cell.to_string()),
    };
    let (open, close) = (if has_lower { '[' } else { '(' }, if has_upper { ']' } else { ')' });
    Some(Cell::Text(format!("{open}{},{}{close}", end(no_lower)?, end(no_upper)?)))
}
