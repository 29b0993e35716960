// `escapement run` gives this to `node --import` for a TypeScript program. Its workers and forks get it too.
import { enableTypeScript } from '../packages/core/index.ts';

enableTypeScript();
