export {
  type BufferLine,
  type Histogram,
  type Mark,
  type Span,
  State,
  STATES,
  type Stretch,
  type ThreadLine,
  type Timeline,
} from './data.ts';
