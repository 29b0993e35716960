/**
 * V8 inlines up to 920 bytes of bytecode into a function, and counts a callee with all that has been inlined into it. So a rare, long
 * branch can keep a short and common one from being inlined, and a number that crosses the call is then boxed on the heap.
 * `method.apply(object, list)` is never inlined unless the list is written in the call. It costs about 5 ns.
 */
export const NO_INLINE: [] = [];
