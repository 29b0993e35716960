import { runAsWorker } from 'synckit';
import { addHalf } from './work.ts';

runAsWorker(addHalf);
