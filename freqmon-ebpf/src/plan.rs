//! The plan, as read-only data that the daemon fills in.

use freqmon_common::Plan;

#[unsafe(no_mangle)]
static PLAN: Plan = bytemuck::zeroed();

#[inline(always)]
pub fn plan() -> &'static Plan {
    let mut plan = &raw const PLAN;
    // SAFETY: the assembly changes nothing, so the pointer stays valid. It hides from the compiler that the plan
    // is all zeros until the daemon fills it in.
    unsafe {
        core::arch::asm!("{0} = {0}", inout(reg) plan, options(pure, readonly, nostack));
        &*plan
    }
}
