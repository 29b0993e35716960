/**
 * An empty argument list that prevents inlining: `method.apply(object, NO_INLINE)`.
 *
 * V8 inlines up to 920 bytes of bytecode into a function, and a callee's size includes all that has been inlined into
 * the callee. So a long, rare branch can keep a short, common one from being inlined, and a number that crosses the
 * call is then boxed on the heap. V8 never inlines `method.apply(object, list)` unless the list is written in the call.
 * Such a call costs about 5 ns.
 */
export const NO_INLINE: [] = [];
