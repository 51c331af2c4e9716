import java.nio.file.FileSystem;
import java.nio.file.FileSystems;
import java.nio.file.Files;
import java.nio.file.Path;
import org.apache.flink.shaded.asm9.org.objectweb.asm.ClassReader;
import org.apache.flink.shaded.asm9.org.objectweb.asm.ClassVisitor;
import org.apache.flink.shaded.asm9.org.objectweb.asm.ClassWriter;
import org.apache.flink.shaded.asm9.org.objectweb.asm.MethodVisitor;
import org.apache.flink.shaded.asm9.org.objectweb.asm.Opcodes;

/**
 * Mends a copy of Beam's Flink runner, so that stopping a job does not drain it.
 *
 * <p>Beam's unbounded source sends the last watermark of all whenever it leaves its loop, also when
 * `flink stop` only means to pause. Every open tick would close early, before the savepoint is
 * taken. This multiplies that watermark by `isRunning`, so a source that was told to stop sends
 * zero, which is long past. A real drain still works, as Flink then sends the last watermark itself.
 *
 * <p>Argument: the copy of the runner's jar.
 */
public class MendSource extends ClassVisitor {
  private static final String SOURCE =
      "org/apache/beam/runners/flink/translation/wrappers/streaming/io/UnboundedSourceWrapper";

  private int mended = 0;

  private MendSource(ClassWriter writer) {
    super(Opcodes.ASM9, writer);
  }

  public static void main(String[] args) throws Exception {
    try (FileSystem jar = FileSystems.newFileSystem(Path.of(args[0]), (ClassLoader) null)) {
      Path file = jar.getPath(SOURCE + ".class");
      ClassWriter writer = new ClassWriter(ClassWriter.COMPUTE_MAXS);
      MendSource mender = new MendSource(writer);
      new ClassReader(Files.readAllBytes(file)).accept(mender, 0);
      if (mender.mended != 1) {
        throw new IllegalStateException("This release of Beam has another " + SOURCE);
      }
      Files.write(file, writer.toByteArray());
    }
  }

  @Override
  public MethodVisitor visitMethod(
      int access, String name, String type, String signature, String[] exceptions) {
    MethodVisitor method = super.visitMethod(access, name, type, signature, exceptions);
    if (!name.equals("run")) {
      return method;
    }
    return new MethodVisitor(Opcodes.ASM9, method) {
      @Override
      public void visitLdcInsn(Object constant) {
        super.visitLdcInsn(constant);
        if (constant.equals(Long.MAX_VALUE)) {
          visitVarInsn(Opcodes.ALOAD, 0);
          visitFieldInsn(Opcodes.GETFIELD, SOURCE, "isRunning", "Z");
          visitInsn(Opcodes.I2L);
          visitInsn(Opcodes.LMUL);
          mended++;
        }
      }
    };
  }
}
