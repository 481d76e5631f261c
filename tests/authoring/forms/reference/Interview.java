import java.io.*;
import java.util.*;
import org.javarosa.core.model.FormDef;
import org.javarosa.core.model.data.*;
import org.javarosa.core.model.instance.*;
import org.javarosa.form.api.*;
import org.javarosa.xform.util.*;

/** Fills in a form once for each line of "name=answer" pairs, and prints the values of v0, v1, ... */
public class Interview {
    public static void main(String[] arguments) throws Exception {
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = input.readLine()) != null; ) {
            Map<String, String> answers = new HashMap<>();
            for (String pair : line.split("\t")) answers.put(pair.split("=")[0], pair.split("=")[1]);
            FormDef form = XFormUtils.getFormFromInputStream(new FileInputStream(arguments[0]));
            form.initialize(true, new InstanceInitializationFactory());
            FormEntryModel model = new FormEntryModel(form);
            FormEntryController entry = new FormEntryController(model);
            int members = 0;
            for (int event; (event = entry.stepToNextEvent()) != FormEntryController.EVENT_END_OF_FORM; ) {
                if (event == FormEntryController.EVENT_PROMPT_NEW_REPEAT && members < Integer.parseInt(answers.get("members"))) {
                    entry.newRepeat();
                    members++;
                } else if (event == FormEntryController.EVENT_QUESTION) {
                    FormEntryPrompt prompt = model.getQuestionPrompt();
                    String name = prompt.getIndex().getReference().getNameLast();
                    String text = answers.getOrDefault(name + members, answers.get(name));
                    if (text != null) entry.saveAnswer(XFormAnswerDataParser.getAnswerData(text, prompt.getDataType(), prompt.getQuestion()), true);
                }
            }
            StringBuilder verdicts = new StringBuilder("verdicts ");
            TreeElement root = form.getMainInstance().getRoot(), each;
            for (int k = 0; (each = root.getChild("v" + k, 0)) != null; k++) verdicts.append(each.getValue().getDisplayText());
            System.out.println(verdicts);
        }
    }
}
