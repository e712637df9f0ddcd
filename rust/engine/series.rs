//! The polynomials that give a segment's matrix, in both engines and in the fit.
//!
//! Let `k` and `d` be a segment's coupling and detuning, times its length. `cosh(g)` and
//! `sinh(g) / g` are power series in the real number `g^2 = k^2 - d^2`, so the matrix product needs
//! no root, no trigonometry and no case for the band edge.

use super::input::Model;
use super::row::Row;
use crate::maths::{COSH, SINHC};

/// Numbers of terms, each with the largest `|g^2|` at which the first term left out is below 2e-16.
const REACH: [(usize, f64); 6] = [
    (4, 1.6e-3),
    (5, 1.4e-2),
    (6, 6.7e-2),
    (7, 0.21),
    (8, 0.50),
    (10, 1.85),
];

/// The entry of [`REACH`] that longer arguments are halved down to.
pub(super) const WIDE: (usize, f64) = REACH[4];

/// Columns grow as `exp(kappa L)` and are squared for the output; `exp(2 * 300)` is near overflow.
pub(super) const RESCALE_ABOVE: f64 = 300.0;

/// The coefficients of the two polynomials, constant term first.
type Coefficients = [[f64; 11]; 2];

/// The same as [`REACH`] for Padé polynomials, with their coefficients. They give only the ratio of
/// the two functions correctly.
static RATIOS: [(usize, f64, Coefficients); 4] = [
    (3, 1.8e-2, pade(5)),
    (4, 0.24, pade(7)),
    (5, 1.1, pade(9)),
    (6, 3.4, pade(11)),
];

/// Returns the even and the odd terms of the numerator in the diagonal Padé approximant of
/// `exp(2 g)`.
const fn pade(order: usize) -> Coefficients {
    let (mut coefficients, mut term, mut k) = ([[0.0; 11]; 2], 1.0, 0);
    while k <= order {
        coefficients[k % 2][k / 2] = term;
        term *= (2 * (order - k)) as f64 / ((2 * order - k) * (k + 1)) as f64;
        k += 1;
    }
    coefficients
}

/// How to evaluate the segments' matrices over one range of wavelengths.
#[derive(Clone, Copy)]
pub(crate) struct Series {
    /// The number of terms in each polynomial.
    pub(super) terms: usize,
    /// How often the argument is halved, and the matrix then squared.
    pub(super) doublings: u32,
    /// Whether the columns are normalised after each segment, to prevent overflow.
    pub(super) rescale: bool,
    pub(super) coefficients: &'static Coefficients,
    /// Whether the matrices come out multiplied by a positive factor. Their determinant must be
    /// one, so the factor can be found and removed afterwards.
    pub(super) scaled: bool,
}

impl Series {
    fn taylor(terms: usize, doublings: u32, rescale: bool) -> Self {
        Self {
            terms,
            doublings,
            rescale,
            coefficients: &[COSH, SINHC],
            scaled: false,
        }
    }

    /// Returns the shortest series that is exact to rounding. `argument` is the largest detuning or
    /// coupling of a segment, times its length.
    pub fn reaching(argument: f64, rescale: bool) -> Self {
        let square = argument * argument;
        let (terms, doublings) = match REACH.iter().find(|(_, reach)| square <= *reach) {
            Some(&(terms, _)) if !rescale => (terms, 0),
            _ => (
                WIDE.0,
                ((square / WIDE.1).log2() / 2.0).ceil().max(1.0) as u32,
            ),
        };
        Self::taylor(terms, doublings, rescale)
    }

    /// Returns a shorter series than [`reaching`](Self::reaching), with an error of 1e-7. A fit
    /// needs no more than that.
    pub fn rough(argument: f64) -> Self {
        let square = argument * argument;
        let plain = [(6, 0.15), (8, 3.0), (10, 12.0)]
            .into_iter()
            .find(|(_, reach)| square <= *reach);
        let halved = (
            WIDE.0,
            ((square / 3.0).log2() / 2.0).ceil().clamp(1.0, 64.0) as u32,
        );
        let (terms, doublings) = plain.map_or(halved, |(terms, _)| (terms, 0));
        Self::taylor(terms, doublings, false)
    }

    /// Returns the series for a whole grating, for `x` from `low` to `high`.
    pub(super) fn of(row: &Row, (low, high): (f64, f64)) -> Self {
        let rescale = row.bounds(high).strength > RESCALE_ABOVE;
        Self::reaching(row.argument((low, high)), rescale)
    }

    /// Returns the series for a section of this many segments. Where possible it is a
    /// [`scaled`](Self::scaled) one, which needs about half the terms.
    pub(super) fn of_section(row: &Row, ends: (f64, f64), segments: usize) -> Self {
        let (square, segments) = (row.argument(ends).powi(2), segments as f64);
        // Removing the factor needs the determinant, which a strong section loses to cancellation.
        // The factor grows by at most `exp(g^2 / 8)` per segment, and must not overflow.
        let can_be_unscaled = row.model == Model::Tmm
            && row.bounds(ends.1).coupling * segments <= 1.0
            && square * segments <= RESCALE_ABOVE;
        match RATIOS.iter().find(|(_, reach, _)| square <= *reach) {
            Some((terms, _, coefficients)) if can_be_unscaled => Self {
                coefficients,
                scaled: true,
                ..Self::taylor(*terms, 0, false)
            },
            _ => Self::of(row, ends),
        }
    }

    /// Returns the number of multiply-adds for one segment at one wavelength.
    pub fn operations(self) -> f64 {
        (14 + 2 * self.terms + 4 * self.doublings as usize) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::RATIOS;

    #[test]
    fn each_ratio_holds_to_rounding_at_its_reach() {
        for (terms, reach, [even, odd]) in RATIOS {
            let g = reach.sqrt();
            for (square, cosh, sinh) in [(reach, g.cosh(), g.sinh()), (-reach, g.cos(), g.sin())] {
                let sum = |c: [f64; 11]| c[..terms].iter().rfold(0.0, |sum, c| sum * square + c);
                let error = g * sum(odd) * cosh - sum(even) * sinh;
                assert!(error.abs() < 2e-15 * cosh.hypot(sinh), "{terms}: {error}");
            }
        }
    }
}
