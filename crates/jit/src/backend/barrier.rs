//! Speculation barriers. Cranelift has none, so each is emitted as memory fences, which nothing is
//! moved across, at a source location of its own. Their bytes are then replaced.

use cranelift_codegen::ir::SourceLoc;

use crate::error::{Result, Stop};

/// Far above that of any trace.
const LOCATION: u32 = 1 << 31;

pub fn location() -> SourceLoc {
    SourceLoc::new(LOCATION)
}

struct Encoding {
    fence: &'static [u8],
    /// One instruction for each fence, of the same length.
    barrier: &'static [&'static [u8]],
}

/// `mfence` becomes `lfence`.
const X86_64: Encoding = Encoding { fence: &[0x0F, 0xAE, 0xF0], barrier: &[&[0x0F, 0xAE, 0xE8]] };

/// Two `dmb ish` become `dsb sy` and `isb`.
const AARCH64: Encoding = Encoding {
    fence: &0xD503_3BBF_u32.to_le_bytes(),
    barrier: &[&0xD503_3F9F_u32.to_le_bytes(), &0xD503_3FDF_u32.to_le_bytes()],
};

/// How many fences stand for one barrier.
pub fn fences(architecture: &str) -> usize {
    encoding(architecture).map_or(1, |encoding| encoding.barrier.len())
}

fn encoding(architecture: &str) -> Option<&'static Encoding> {
    match architecture {
        "x64" => Some(&X86_64),
        "aarch64" => Some(&AARCH64),
        _ => None,
    }
}

/// Turns the fences in each of these ranges of `code`, which are in order, into barriers.
pub fn patch(architecture: &str, code: &mut [u8], ranges: &[(usize, usize)]) -> Result<()> {
    if ranges.is_empty() {
        return Ok(());
    }
    let Some(Encoding { fence, barrier }) = encoding(architecture) else {
        return Err(Stop::unsupported(format!("{architecture} has no speculation barrier here")));
    };
    let mut patched = 0;
    for &(start, end) in ranges {
        let mut at = start;
        while at + fence.len() <= end {
            if code[at..].starts_with(fence) {
                code[at..at + fence.len()].copy_from_slice(barrier[patched % barrier.len()]);
                patched += 1;
                at += fence.len();
            } else {
                at += 1;
            }
        }
    }
    if patched < ranges.len() || patched % barrier.len() != 0 {
        return Err(Stop::internal("a speculation barrier was not compiled as expected"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const DMB_ISH: u32 = 0xD503_3BBF;
    const RET: u32 = 0xD65F_03C0;

    /// A barrier instruction, from the fields that the architecture's manual gives it.
    fn system_barrier(option: u32, op2: u32) -> u32 {
        0b1101_0101_0000_0011_0011 << 12 | option << 8 | op2 << 5 | 0b11111
    }

    fn bytes(words: &[u32]) -> Vec<u8> {
        words.iter().flat_map(|word| word.to_le_bytes()).collect()
    }

    #[test]
    fn aarch64_gets_dsb_and_isb_and_keeps_other_fences() {
        assert_eq!(system_barrier(0b1011, 0b101), DMB_ISH);
        let (dsb_sy, isb) = (system_barrier(0b1111, 0b100), system_barrier(0b1111, 0b110));
        for ranges in [&[(4, 12)][..], &[(4, 8), (8, 12)]] {
            let mut code = bytes(&[DMB_ISH, DMB_ISH, DMB_ISH, RET]);
            assert!(patch("aarch64", &mut code, ranges).is_ok());
            assert_eq!(code, bytes(&[DMB_ISH, dsb_sy, isb, RET]));
        }
    }

    #[test]
    fn a_barrier_that_cannot_be_made_is_an_error() {
        assert!(patch("aarch64", &mut bytes(&[DMB_ISH, RET]), &[(0, 8)]).is_err());
        assert!(patch("x64", &mut [0x90; 3], &[(0, 3)]).is_err());
        assert!(patch("riscv64", &mut [0; 4], &[(0, 4)]).is_err());
    }
}
