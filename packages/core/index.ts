import './error-kind.ts';

export * from './arguments.ts';
export * from './async-wait.ts';
export * from './atomics.ts';
export * from './classes.ts';
export * from './control.ts';
export * from './errors.ts';
export * from './event-loop.ts';
export * from './layout.ts';
export * from './mutex.ts';
export * from './park.ts';
export * from './registry.ts';
export * from './shapes.ts';
export * from './share.ts';
export * from './threads.ts';
export * from './wait-set.ts';
export * from './waiting.ts';
