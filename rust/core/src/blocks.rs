//! A partition of the coordinates into blocks.

use crate::memory::{reserved, zeroed};
use crate::{Result, ensure};
use std::sync::OnceLock;

const PAGE: usize = 512;

pub struct Blocks {
    dim: usize,
    /// Both are empty for single coordinates in order, of which there may be millions. Those are
    /// written down a page at a time, when one is first asked for.
    coordinates: Vec<usize>,
    starts: Vec<usize>,
    pages: Vec<OnceLock<Vec<usize>>>,
    consecutive: bool,
}

/// One block: its number, and its coordinates in the order its values are handed around in.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub index: usize,
    pub coordinates: &'a [usize],
}

impl Blocks {
    /// Consecutive blocks of `size`; the last may be shorter.
    pub fn of_size(dim: usize, size: usize) -> Result<Self> {
        ensure!(size > 0, "block_size must be at least 1");
        let (listed, bounds) = if size == 1 { (0, 0) } else { (dim, dim.div_ceil(size) + 1) };
        let (mut coordinates, mut starts) = (zeroed(listed)?, zeroed(bounds)?);
        coordinates.iter_mut().enumerate().for_each(|(j, coordinate)| *coordinate = j);
        starts.iter_mut().enumerate().for_each(|(b, start)| *start = dim.min(b * size));
        let mut pages = reserved((dim - listed).div_ceil(PAGE))?;
        pages.resize((dim - listed).div_ceil(PAGE), OnceLock::new());
        Ok(Self { dim, coordinates, starts, pages, consecutive: true })
    }

    /// Block `b` is `coordinates[starts[b]..starts[b + 1]]`.
    pub fn listed(coordinates: Vec<usize>, starts: Vec<usize>) -> Result<Self> {
        let spans = starts.first() == Some(&0) && starts.last() == Some(&coordinates.len());
        ensure!(spans && starts.is_sorted_by(|a, b| a < b), "blocks must not be empty");
        let mut seen: Vec<bool> = zeroed(coordinates.len())?;
        let once = |&j: &usize| seen.get_mut(j).is_some_and(|seen| !std::mem::replace(seen, true));
        ensure!(coordinates.iter().all(once), "blocks must hold every coordinate exactly once");
        let (dim, consecutive) = (coordinates.len(), coordinates.is_sorted());
        Ok(Self { dim, coordinates, starts, pages: Vec::new(), consecutive })
    }

    pub fn count(&self) -> usize {
        self.starts.len().checked_sub(1).unwrap_or(self.dim())
    }

    #[inline]
    fn span(&self, index: usize) -> std::ops::Range<usize> {
        if self.starts.is_empty() {
            index..index + 1
        } else {
            self.starts[index]..self.starts[index + 1]
        }
    }

    /// Whether block `j` is coordinate `j`.
    pub fn are_coordinates(&self) -> bool {
        self.consecutive && self.count() == self.dim()
    }

    pub fn dim(&self) -> usize {
        self.dim
    }

    #[inline]
    pub fn get(&self, index: usize) -> Block<'_> {
        let Some(page) = self.pages.get(index / PAGE) else {
            return Block { index, coordinates: &self.coordinates[self.span(index)] };
        };
        let first = index / PAGE * PAGE;
        let page = page.get_or_init(|| Vec::from_iter(first..self.dim.min(first + PAGE)));
        Block { index, coordinates: &page[index - first..][..1] }
    }

    /// Those of `get(index)`, with no page written down.
    #[inline]
    pub fn coordinates(&self, index: usize) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.span(index).map(|at| self.coordinates.get(at).copied().unwrap_or(at))
    }

    pub fn iter(&self) -> impl Iterator<Item = Block<'_>> {
        (0..self.count()).map(|index| self.get(index))
    }

    /// The entries of `vector` in a block: borrowed if they are adjacent, else put in `scratch`.
    #[inline]
    pub fn read<'a>(
        &self,
        index: usize,
        vector: &'a [f64],
        scratch: &'a mut Vec<f64>,
    ) -> &'a [f64] {
        if self.consecutive {
            return &vector[self.span(index)];
        }
        self.get(index).gather(vector, scratch);
        scratch
    }
}

impl Block<'_> {
    #[inline]
    pub fn gather(&self, vector: &[f64], out: &mut Vec<f64>) {
        out.clear();
        out.extend(self.coordinates.iter().map(|&j| vector[j]));
    }

    #[inline]
    pub fn scatter(&self, values: &[f64], vector: &mut [f64]) {
        self.coordinates.iter().zip(values).for_each(|(&j, &value)| vector[j] = value);
    }
}

#[test]
fn single_coordinates_are_themselves_on_every_page() {
    let blocks = Blocks::of_size(2 * PAGE + 3, 1).unwrap();
    assert!(blocks.iter().flat_map(|block| block.coordinates).copied().eq(0..2 * PAGE + 3));
}
