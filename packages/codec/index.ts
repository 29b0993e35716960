export * from './codec.ts';
export * from './codecs.ts';
export type { CodecDefinition } from './custom.ts';
export * from './default-codec.ts';
export * from './frame.ts';
export * from './frame-list.ts';
export * from './outcome.ts';
export type { FieldType, StructOf } from './struct.ts';
