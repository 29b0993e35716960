/** How an error crosses threads: with its class, name, message, code, cause, own fields and original stack. */
import { ERROR_CLASSES } from '../base/index.ts';
import { type Class, defineField, defineKind } from './classes.ts';

const CLASSES: Record<string, Class<Error>> = {
  ...ERROR_CLASSES,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  AggregateError,
  DOMException,
};

type Seed = [className: string, name: string, message: string];

defineKind<Error, Seed>({
  name: 'Error',
  base: Error,
  live: false,

  pack: (error) => [
    Object.keys(CLASSES).find((name) => error instanceof CLASSES[name]) ??
      ((error as object) instanceof Error ? 'Error' : String(error.name)),
    String(error.name),
    String(error.message),
  ],

  create([className, name, message], subclass) {
    const type = subclass ?? (Object.hasOwn(CLASSES, className) ? CLASSES[className] : Error);
    const error: Error =
      className === 'DOMException'
        ? Object.setPrototypeOf(new DOMException(message, name), type.prototype)
        : Reflect.construct(Error, message === '' ? [] : [message], type);
    if (error.name !== name) defineField(error, 'name', name, false);
    return error;
  },

  contents(error) {
    const hidden: Record<string, unknown> = { stack: error.stack };
    for (const key of ['cause', 'errors']) {
      if (Object.getOwnPropertyDescriptor(error, key)?.enumerable === false)
        hidden[key] = Reflect.get(error, key);
    }
    // A class may give its code through a getter, and that class may not be shareable.
    if ('code' in error && !Object.keys(error).includes('code')) hidden.code = error.code;
    return hidden;
  },

  fill(error, hidden) {
    for (const key of ['stack', 'cause', 'errors', 'code']) {
      if (Object.hasOwn(hidden as object, key))
        defineField(error, key, Reflect.get(hidden as object, key), false);
    }
  },
});
