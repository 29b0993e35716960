// `escapement/testing` and `escapement stress` get the testing image from this module. Users' bundlers process it.
/* eslint-disable @typescript-eslint/no-require-imports -- An import would load a file even when it is not needed. */
import { findTestingImage, instantiateTesting } from '../packages/loader/index.ts';

declare const IMAGE_ID: string;

const runtime: unknown = require('./escapement-load.cjs');
const isInstalled = typeof __filename === 'string' && __filename.endsWith('escapement-load-testing.cjs');
const imagePath = isInstalled ? __filename.replace(/load-testing\.cjs$/, 'testing.cjs') : null;

module.exports = instantiateTesting(
  IMAGE_ID,
  () => findTestingImage(IMAGE_ID, imagePath, () => require('./escapement-testing.cjs')),
  () => runtime,
);
