import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonObject;
import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** Checks one record over HTTP, and then confirms its warning. */
public class Edit {
  static final String URL = System.getenv().getOrDefault("EMENDO_URL", "http://localhost:8080");
  static final String TOKEN = System.getenv().getOrDefault("EMENDO_TOKEN", "");
  static final HttpClient HTTP = HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();
  // Gson leaves nulls out by default, which would turn "no answer" into "not asked yet".
  static final Gson GSON = new GsonBuilder().serializeNulls().create();

  static JsonObject editRecord(Map<String, Object> body) throws IOException, InterruptedException {
    var request =
        HttpRequest.newBuilder(URI.create(URL + "/emendo.v1.EditingService/EditRecord"))
            .header("Authorization", "Bearer " + TOKEN)
            .header("Content-Type", "application/json")
            .timeout(Duration.ofSeconds(10))
            .POST(HttpRequest.BodyPublishers.ofString(GSON.toJson(body)))
            .build();
    var response = HTTP.send(request, HttpResponse.BodyHandlers.ofString());
    if (response.statusCode() != 200) {
      throw new IOException("HTTP " + response.statusCode() + ": " + response.body());
    }
    return GSON.fromJson(response.body(), JsonObject.class);
  }

  public static void main(String[] arguments) throws IOException, InterruptedException {
    var record = new HashMap<String, Object>(Map.of("id", "A17", "register", 4800, "state", "AK"));
    record.put("residential", 2_100_000);
    record.put("industrial", 0); // An answer.
    record.put("other", null); // A missing answer. "commercial" is absent: not asked yet.

    var edit = editRecord(Map.of("model", "utilities", "record", record));
    var fields = edit.getAsJsonObject("fields");
    for (var name : List.of("residential", "commercial", "industrial", "other")) {
      var field = fields.getAsJsonObject(name);
      if (field == null) {
        System.out.println(name + ": not asked");
        continue;
      }
      var reason = field.get("reason").getAsString();
      var verdict = reason.isEmpty() ? "accepted" : reason;
      // Offer a respondent only "meant". "suggested" is what a file would get, and may be a draw.
      var offer = field.has("meant") ? ", probably meant " + field.get("meant") : "";
      System.out.println(name + ": " + verdict + offer);
    }

    // The respondent stands by the answer. From here on, keep to the version that first replied.
    var pinned = edit.get("model").getAsString() + "@" + edit.get("version").getAsString();
    var key = fields.getAsJsonObject("residential").get("warningKey").getAsString();
    var confirmed = editRecord(Map.of("model", pinned, "record", record, "acknowledged", List.of(key)));
    var field = confirmed.getAsJsonObject("fields").getAsJsonObject("residential");
    System.out.println("residential: " + field.get("reason").getAsString());
  }
}
