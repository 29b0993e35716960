// `escapement run` passes this module to `node --import` for a TypeScript program. The program's workers and forks inherit the flag.
import { adviceOnTypeScript, importTypeScript } from '../packages/modules/index.ts';

process.on('uncaughtExceptionMonitor', (error) => {
  const advice = adviceOnTypeScript(error);
  if (advice !== undefined) console.error(`escapement run: ${advice}`);
});
await importTypeScript();
