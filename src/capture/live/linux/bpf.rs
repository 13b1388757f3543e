//! Instructions of classic BPF. It has two registers, A and X, and a program's result is the number
//! of bytes to capture. A load past the packet's end rejects the packet.

use libc::{
    BPF_A, BPF_ABS, BPF_ADD, BPF_ALU, BPF_AND, BPF_B, BPF_H, BPF_IMM, BPF_IND, BPF_JA, BPF_JEQ, BPF_JGE,
    BPF_JMP, BPF_K, BPF_LD, BPF_LDX, BPF_LEN, BPF_MEM, BPF_MISC, BPF_MUL, BPF_RET, BPF_ST, BPF_TAX, BPF_TXA,
    BPF_W, BPF_X, c_int, sock_filter,
};

pub(super) type Program = Vec<sock_filter>;

pub(super) const LOAD_PACKET_LEN: sock_filter = instruction(BPF_LD | BPF_W | BPF_LEN, 0);
pub(super) const SAVE_A: sock_filter = instruction(BPF_ST, 0);
pub(super) const RESTORE_A: sock_filter = instruction(BPF_LD | BPF_MEM, 0);
pub(super) const A_TO_X: sock_filter = instruction(BPF_MISC | BPF_TAX, 0);
pub(super) const X_TO_A: sock_filter = instruction(BPF_MISC | BPF_TXA, 0);
pub(super) const ADD_X: sock_filter = instruction(BPF_ALU | BPF_ADD | BPF_X, 0);
pub(super) const KEEP_A: sock_filter = instruction(BPF_RET | BPF_A, 0);

const fn instruction(code: u32, k: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k }
}

/// Ends the program. Keeping no bytes rejects the packet.
pub(super) const fn keep(bytes: u32) -> sock_filter {
    instruction(BPF_RET | BPF_K, bytes)
}

pub(super) fn is_acceptance(instruction: &sock_filter) -> bool {
    instruction.code == keep(0).code && instruction.k > 0
}

/// Loads what the kernel knows of the packet, by its `SKF_AD_` number.
pub(super) const fn load_ancillary(what: c_int) -> sock_filter {
    instruction(BPF_LD | BPF_W | BPF_ABS, (libc::SKF_AD_OFF + what) as u32)
}

/// Loads the byte at X + `offset`.
pub(super) const fn load_u8(offset: u32) -> sock_filter {
    instruction(BPF_LD | BPF_B | BPF_IND, offset)
}

/// Loads the two bytes at X + `offset`.
pub(super) const fn load_u16(offset: u32) -> sock_filter {
    instruction(BPF_LD | BPF_H | BPF_IND, offset)
}

pub(super) const fn set_x(value: u32) -> sock_filter {
    instruction(BPF_LDX | BPF_IMM, value)
}

pub(super) const fn add(value: u32) -> sock_filter {
    instruction(BPF_ALU | BPF_ADD | BPF_K, value)
}

pub(super) const fn multiply(value: u32) -> sock_filter {
    instruction(BPF_ALU | BPF_MUL | BPF_K, value)
}

pub(super) const fn mask(bits: u32) -> sock_filter {
    instruction(BPF_ALU | BPF_AND | BPF_K, bits)
}

pub(super) const fn skip(instructions: usize) -> sock_filter {
    instruction(BPF_JMP | BPF_JA, instructions as u32)
}

/// Runs `body` if A is `value`.
pub(super) fn if_equal(value: u32, body: &[sock_filter]) -> Program {
    let test = sock_filter { jf: jump_over(body), ..instruction(BPF_JMP | BPF_JEQ | BPF_K, value) };
    [&[test], body].concat()
}

/// Runs `body` if A is less than `value`.
pub(super) fn if_below(value: u32, body: &[sock_filter]) -> Program {
    let test = sock_filter { jt: jump_over(body), ..instruction(BPF_JMP | BPF_JGE | BPF_K, value) };
    [&[test], body].concat()
}

fn jump_over(body: &[sock_filter]) -> u8 {
    body.len().try_into().expect("bodies are fixed, and short")
}
