export {
  type BufferTrack,
  type Call,
  type Ending,
  type Histogram,
  type Mark,
  type Span,
  State,
  STATES,
  type Stretch,
  type ThreadTrack,
  type Timeline,
} from './data.ts';
