import static org.apache.flink.shaded.asm9.org.objectweb.asm.Opcodes.*;

import java.io.IOException;
import java.nio.file.FileSystem;
import java.nio.file.FileSystems;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.function.UnaryOperator;
import org.apache.flink.shaded.asm9.org.objectweb.asm.ClassReader;
import org.apache.flink.shaded.asm9.org.objectweb.asm.ClassVisitor;
import org.apache.flink.shaded.asm9.org.objectweb.asm.ClassWriter;
import org.apache.flink.shaded.asm9.org.objectweb.asm.MethodVisitor;

/**
 * Patches three faults of the unbounded source, in a copy of Beam's Flink runner.
 *
 * <p>All are in Beam 2.77, and each patch says what would retire it. A patch that does not find
 * exactly one place to change fails the build, so a later Beam is never patched blindly.
 *
 * <p>Argument: the copy of the runner's jar.
 */
public class PatchRunner {
  private static final String RUNNER = "org/apache/beam/runners/flink/";
  private static final String SOURCE =
      RUNNER + "translation/wrappers/streaming/io/UnboundedSourceWrapper";
  private static final String METRICS = RUNNER + "metrics/";

  private static int patched = 0;

  public static void main(String[] args) throws IOException {
    try (FileSystem jar = FileSystems.newFileSystem(Path.of(args[0]), (ClassLoader) null)) {
      patch(jar, SOURCE, "run", PatchRunner::stopWithoutDraining);
      patch(jar, SOURCE, "initializeState", PatchRunner::restoreOnlyOffsets);
      patch(jar, METRICS + "ReaderInvocationUtil", "invokeAdvance", PatchRunner::updateSeldom);
    }
  }

  /**
   * The source sends the last watermark of all whenever it leaves its loop, also when `flink stop`
   * only means to pause. Every open tick would close early, before the savepoint is taken. This
   * multiplies that watermark by `isRunning`, so a source that was told to stop sends zero, which
   * is long past. A real drain still works, as Flink then sends the last watermark itself.
   *
   * <p>Retire this with a Beam whose UnboundedSourceWrapper sends no watermark once it is stopped.
   */
  private static MethodVisitor stopWithoutDraining(MethodVisitor method) {
    return new MethodVisitor(ASM9, method) {
      @Override
      public void visitLdcInsn(Object constant) {
        super.visitLdcInsn(constant);
        if (constant.equals(Long.MAX_VALUE)) {
          visitVarInsn(ALOAD, 0);
          visitFieldInsn(GETFIELD, SOURCE, "isRunning", "Z");
          visitInsn(I2L);
          visitInsn(LMUL);
          patched++;
        }
      }
    };
  }

  /**
   * The source is restored with its old address and partitions. See KafkaOffsets. The same place is
   * the only one that knows whether the job has restored at all, so it also calls Admission.
   *
   * <p>Retire this with a Beam that restores a source's checkpoint marks, and not the source, and
   * that tells a source whether it was restored.
   */
  private static MethodVisitor restoreOnlyOffsets(MethodVisitor method) {
    String state = "Lorg/apache/flink/api/common/state/ListState;";
    String options = "Lorg/apache/beam/runners/core/construction/SerializablePipelineOptions;";
    String function = "Lorg/apache/flink/api/common/functions/RichFunction;";
    return new MethodVisitor(ASM9, method) {
      @Override
      public void visitMethodInsn(int code, String owner, String name, String type, boolean face) {
        if (name.equals("isRestored")) {
          visitInsn(DUP);
          visitVarInsn(ALOAD, 0);
          visitInsn(DUP);
          visitFieldInsn(GETFIELD, SOURCE, "serializedOptions", options);
          String withOptions = "(L" + owner + ";" + function + options + ")V";
          super.visitMethodInsn(INVOKESTATIC, "Admission", "check", withOptions, false);

          visitVarInsn(ALOAD, 0);
          visitInsn(DUP);
          visitFieldInsn(GETFIELD, SOURCE, "stateForCheckpoint", state);
          String withState = "(L" + owner + ";L" + SOURCE + ";" + state + ")Z";
          super.visitMethodInsn(INVOKESTATIC, "KafkaOffsets", "assign", withState, false);
          patched++;
        } else {
          super.visitMethodInsn(code, owner, name, type, face);
        }
      }
    };
  }

  /**
   * The source copies all its metrics to Flink after each record. See SourceMetrics.
   *
   * <p>Retire this with a Beam that hands metrics straight to the runner (apache/beam#18471).
   */
  private static MethodVisitor updateSeldom(MethodVisitor method) {
    return new MethodVisitor(ASM9, method) {
      @Override
      public void visitMethodInsn(int code, String owner, String name, String type, boolean face) {
        if (name.equals("updateMetrics")) {
          String withOwner = "(L" + owner + ";" + type.substring(1);
          super.visitMethodInsn(INVOKESTATIC, METRICS + "SourceMetrics", name, withOwner, false);
          patched++;
        } else {
          super.visitMethodInsn(code, owner, name, type, face);
        }
      }
    };
  }

  private static void patch(
      FileSystem jar, String owner, String method, UnaryOperator<MethodVisitor> change)
      throws IOException {
    ClassWriter writer = new ClassWriter(ClassWriter.COMPUTE_MAXS);
    ClassVisitor patcher =
        new ClassVisitor(ASM9, writer) {
          @Override
          public MethodVisitor visitMethod(
              int access, String name, String type, String signature, String[] exceptions) {
            MethodVisitor found = super.visitMethod(access, name, type, signature, exceptions);
            return name.equals(method) ? change.apply(found) : found;
          }
        };
    Path file = jar.getPath(owner + ".class");
    patched = 0;
    new ClassReader(Files.readAllBytes(file)).accept(patcher, 0);
    if (patched != 1) {
      throw new IllegalStateException("This release of Beam has another " + owner);
    }
    Files.write(file, writer.toByteArray());
  }
}
