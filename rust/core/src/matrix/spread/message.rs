//! What passes between ranks: a few vectors of doubles, end to end after their lengths.
//! An empty vector stands for one that is absent.

use crate::link::DAMAGED;
use crate::memory::reserved;
use crate::{Result, ensure};

pub fn pack(parts: &[&[f64]]) -> Result<Vec<f64>> {
    let mut message = reserved(parts.iter().map(|part| 1 + part.len()).sum())?;
    message.extend(parts.iter().map(|part| part.len() as f64));
    parts.iter().for_each(|part| message.extend_from_slice(part));
    Ok(message)
}

pub fn unpack<const N: usize>(message: &[f64]) -> Result<[&[f64]; N]> {
    let (lengths, mut rest) = message.split_at(N.min(message.len()));
    let is_whole = lengths.len() == N && lengths.iter().sum::<f64>() == rest.len() as f64;
    ensure!(is_whole, "{DAMAGED}");
    Ok(std::array::from_fn(|k| rest.split_off(..lengths[k] as usize).unwrap_or_default()))
}

pub fn given(part: &[f64]) -> Option<&[f64]> {
    (!part.is_empty()).then_some(part)
}

pub fn numbers(indices: impl IntoIterator<Item = usize>) -> Vec<f64> {
    indices.into_iter().map(|index| index as f64).collect()
}

pub fn indices(numbers: &[f64]) -> Vec<usize> {
    numbers.iter().map(|&number| number as usize).collect()
}

/// What a request asks for. [`super::Server::answer`] says which vectors go with each.
#[derive(Clone, Copy)]
pub enum Task {
    Lengths,
    Measure,
    Times,
    Transposed,
    Estimate,
    Copy,
    Gram,
    Keep,
    Joint,
}

impl Task {
    pub const ALL: [Self; 9] = [
        Self::Lengths,
        Self::Measure,
        Self::Times,
        Self::Transposed,
        Self::Estimate,
        Self::Copy,
        Self::Gram,
        Self::Keep,
        Self::Joint,
    ];
}

/// How a rank is to see its shard: perhaps transposed, and then with a constant column or row.
#[derive(Clone, Copy, PartialEq, Default)]
pub struct View {
    pub transposed: bool,
    pub constant_column: Option<f64>,
    pub constant_row: Option<f64>,
}

impl View {
    pub(super) fn numbers(self) -> [f64; 3] {
        let [column, row] =
            [self.constant_column, self.constant_row].map(|it| it.unwrap_or(f64::NAN));
        [f64::from(self.transposed), column, row]
    }

    pub fn of(request: &[f64]) -> Result<Self> {
        let [view, ..] = unpack::<6>(request)?;
        let constant = |at: usize| view.get(at).copied().filter(|it| !it.is_nan());
        let transposed = view.first() == Some(&1.0);
        Ok(Self { transposed, constant_column: constant(1), constant_row: constant(2) })
    }
}
