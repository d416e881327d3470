//! The connection between the ranks of one solve.

use crate::Result;
use crate::real::Real;

pub const DAMAGED: &str = "a message between ranks is damaged: do they run the same release?";

/// What is done with a message that has arrived.
pub type Reader<'r> = &'r mut dyn FnMut(&[f64]) -> Result<()>;

/// Carries messages between this rank and the others. Those from one rank arrive in order.
pub trait Link: Send + Sync {
    /// This rank's number, and how many there are.
    fn place(&self) -> Result<(usize, usize)>;
    /// Sends one request to each of the ranks from `first` on.
    fn send(&self, first: usize, requests: Vec<Vec<f64>>) -> Result<()>;
    /// Sends `message` to all the other ranks, and waits for none. Unless it `is_needed`, a rank
    /// that has yet to take the last one may go without it.
    fn post(&self, message: Vec<f64>, is_needed: bool) -> Result<()>;
    /// Waits for the next message of `rank`.
    fn receive(&self, rank: usize, read: Reader) -> Result<()>;
    /// Reads that message only if it has arrived, and says whether it had.
    fn glance(&self, rank: usize, read: Reader) -> Result<bool>;
    /// As `sum`, for floats of `size` bytes.
    fn sum_bytes(&self, values: &mut [u8], size: usize) -> Result<()>;
}

impl dyn Link + '_ {
    /// Replaces `values` by their sums over all the ranks, which get the same bits.
    pub fn sum<T: Real>(&self, values: &mut [T]) -> Result<()> {
        self.sum_bytes(bytemuck::cast_slice_mut(values), size_of::<T>())
    }
}
