// ArrayBlockingQueue, with one producer and one consumer. ../native.ts says what it reads and prints.
import com.sun.management.OperatingSystemMXBean;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.lang.management.ManagementFactory;
import java.util.concurrent.ArrayBlockingQueue;

public class QueueRate {
  static void produce(ArrayBlockingQueue<Double> queue, int count) {
    try {
      for (int i = 0; i < count; i++) queue.put(i + 0.5);
    } catch (InterruptedException error) {
      throw new IllegalStateException(error);
    }
  }

  static int consume(ArrayBlockingQueue<Double> queue, int count) throws InterruptedException {
    int correct = 0;
    for (int i = 0; i < count; i++) if (queue.take() == i + 0.5) correct++;
    return correct;
  }

  public static void main(String[] args) throws Exception {
    var queue = new ArrayBlockingQueue<Double>(Integer.parseInt(args[0]));
    var system = (OperatingSystemMXBean) ManagementFactory.getOperatingSystemMXBean();
    var requests = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = requests.readLine()) != null; ) {
      int count = Integer.parseInt(line);
      var producer = new Thread(() -> produce(queue, count));
      producer.start();
      long cpuBefore = system.getProcessCpuTime(), start = System.nanoTime();
      int correct = consume(queue, count);
      long elapsed = System.nanoTime() - start, cpu = system.getProcessCpuTime() - cpuBefore;
      producer.join();
      System.out.println(correct + " " + elapsed + " " + cpu);
    }
  }
}
