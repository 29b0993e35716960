// A user's project, outside the checkout, with the package installed in it.
import { cpSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { extraCertificates, root, run } from '../helpers.js';

/** The environment, without the variables that AVA and npm set for the programs that they run. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle|config_local)|AVA_|NODE_ENV)/.test(name),
  ),
);

export class Folder {
  /** Every path in it has spaces and letters that are not ASCII. */
  path = mkdtempSync(join(realpathSync(tmpdir()), 'escapement naïve 時計 '));
  env = { ...env, NO_COLOR: '1' };

  constructor() {
    process.on('exit', () => rmSync(this.path, { recursive: true, force: true }));
  }

  at(name) {
    return join(this.path, name);
  }

  write(name, text) {
    mkdirSync(dirname(this.at(name)), { recursive: true });
    writeFileSync(this.at(name), text);
    return name;
  }

  copy(from, name) {
    cpSync(join(root, from), this.at(name), { recursive: true });
  }

  run(command, args, options) {
    return run(command, args, { cwd: this.path, env: this.env, ...options });
  }

  node(...args) {
    return this.run(process.execPath, args);
  }

  async must(command, ...args) {
    const { code, stdout, stderr } = await this.run(command, args);
    if (code !== 0) throw new Error(`${command} ${args.join(' ')} ended with ${code}:\n${stdout}${stderr}`);
    return stdout;
  }
}

/** Packs what has been built, from a copy: npm may run `prepare`, which would rebuild it under the other tests. */
export async function pack() {
  const folder = new Folder();
  for (const part of ['dist', 'packages', 'workers', 'README.md', 'LICENSE']) folder.copy(part, part);
  const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  folder.write('package.json', JSON.stringify({ ...manifest, scripts: {} }));
  return folder.at((await folder.must('npm', 'pack', '--silent')).trim());
}

export async function install(source) {
  const project = new Folder();
  project.write('package.json', '{}');
  project.env.NODE_EXTRA_CA_CERTS = extraCertificates;
  await project.must('npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', source);
  delete project.env.NODE_EXTRA_CA_CERTS;
  return project;
}

export const printing = (stdout) => ({ code: 0, stdout, stderr: '' });

/** Runs the README's first program, and the word count from its source. */
export async function checkFirstSteps(t, project) {
  const [, first] = /```js\n(.*?)```/s.exec(readFileSync(join(root, 'README.md'), 'utf8'));
  const expected = [...first.matchAll(/console\.log.*\/\/ (.*)/g)].map(([, line]) => `${line}\n`).join('');
  t.deepEqual(await project.node(project.write('app.mjs', first)), printing(expected));

  project.copy('examples/word-count', 'word-count');
  project.write('text/a', 'b a b');
  const args = ['run', 'word-count/main.ts', 'text', '--json'];
  const { code, stdout, stderr } = await project.run('node_modules/.bin/escapement', args);
  t.deepEqual([code, stdout], [0, '{"files":1,"words":3,"top":[["b",2],["a",1]]}\n'], stderr);
}
