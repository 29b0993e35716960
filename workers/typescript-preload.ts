// `escapement run` gives this to `node --import` for a TypeScript program. Its workers and forks get it too.
import { adviceOnTypeScript, importTypeScript } from '../packages/modules/index.ts';

process.on('uncaughtExceptionMonitor', (error) => {
  const advice = adviceOnTypeScript(error);
  if (advice !== undefined) console.error(`escapement run: ${advice}`);
});
await importTypeScript();
