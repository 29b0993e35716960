export { compile, type Image, type Import, instantiate, type Part, prepare, type Self } from './image.ts';
export { type Brief, BRIEF, type Role } from './brief.ts';
export { readCache } from './cache.ts';
